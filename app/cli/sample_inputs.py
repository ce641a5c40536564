"""Ask the service for the files that `auxstage sample --mode` needs, and fetch them."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from auxstage.cli.terminal import note, progress_bar
from auxstage.client import Client
from auxstage.client.answers import Input, Resolution
from auxstage.converters import InputError, SampleOptions, Source
from auxstage.converters.forecasts.spec import HUMIDITY, SURFACE, TEMPERATURE
from auxstage.converters.sampling.points import Points
from auxstage.missions.names import folded
from auxstage.selection.times import format_time

# Between them, these take the three MET types, NISE, and every type of TM5.
_PROCESSORS = ("CO", "NO2")
_SNOW = "AUX_NISE__"
# An orbit is one granule.
_LONGEST_GRANULE = np.timedelta64(2, "h")


def fetch(
    client: Client,
    points: Points,
    folder: Path,
    options: SampleOptions,
    *,
    mode: str | None,
    types: Sequence[str],
    processors: Sequence[str],
    as_of: str | None,
    **question: Any,
) -> tuple[list[Source], dict[str, str]]:
    """Put into `folder` the files that the processors would get for the points' times.

    Return those, and the attributes that record the question and its answer.
    """
    wanted = {folded(name): name for name in types or _usual_types(options)}
    granules, moment = list(_granules(points)), as_of
    if not granules:
        raise InputError(f"{points.name}: no point has a time and a place. Give a file that has some.")
    inputs: dict[str, list[Input]] = {}
    for processor in processors or _PROCESSORS:
        if len(inputs) < len(wanted):
            answers = list(client.resolve_many(granules, processor, mode, as_of=moment, **question))
            moment = format_time(answers[0].as_of)
            inputs |= {key: found for key in wanted if key not in inputs and (found := _inputs(answers, key))}
    for key, name in wanted.items():
        _report(name, inputs.get(key, []), is_required=bool(types) and not options.fill)
    products = [product for found in inputs.values() for input_ in found for product in input_.products]
    if not products:
        raise InputError(f"{points.name}: the service has no file for these times. The warnings say why.")
    with progress_bar("Fetching", in_bytes=True) as progress:
        paths = client.fetch(products, folder, progress=progress)
    record = {"mode": answers[0].mode, "as_of": moment, "campaign": question["campaign"]}
    record["checksums"] = "\n".join(dict.fromkeys(f"{file.sha256 or '-'}  {file.name}" for file in paths))
    sources = {path: Source(path, file.name) for file, path in paths.items()}
    return list(sources.values()), {key: value for key, value in record.items() if value}


def _usual_types(options: SampleOptions) -> Iterator[str]:
    """Yield the MET types and NISE, without those that have none of the fields."""
    fields, snow = set(options.fields), {"extent", "age"}
    if not fields or fields - snow:
        yield SURFACE
    yield from (
        name
        for field, name in (("t", TEMPERATURE), ("q", HUMIDITY))
        if field in fields or (options.profiles and not fields)
    )
    if not fields or fields & snow:
        yield _SNOW


def _granules(points: Points) -> Iterator[tuple[datetime, datetime]]:
    """Yield the first and last time of each group of points that are close in time."""
    times, first = points.distinct_times(), 0
    while first < len(times):
        end = int(np.searchsorted(times, times[first] + _LONGEST_GRANULE, side="right"))
        yield times[first].item().replace(tzinfo=UTC), times[end - 1].item().replace(tzinfo=UTC)
        first = end


def _inputs(answers: Sequence[Resolution], type_: str) -> list[Input]:
    return [input_ for answer in answers for input_ in answer.inputs if folded(input_.type) == type_]


def _report(type_: str, inputs: Sequence[Input], *, is_required: bool) -> None:
    """Warn of a type that is not nominal for some granule, or raise `InputError` if it must be there."""
    if not inputs:
        raise InputError(
            f"These processors take no {type_}. Name one that does with --processor, or give --type."
        )
    if absent := next((input_ for input_ in inputs if not input_.products), None):
        if is_required:
            raise InputError(f"{type_} is absent: {absent.reason}")
        note(f"warning: {type_} is absent: {absent.reason}")
    if fallback := next((input_ for input_ in inputs if input_.status == "fallback"), None):
        note(f"warning: {type_} is a fallback: {fallback.reason}")
