"""Make what an archive gives look like runs: analyses become series, and each run gets an orography."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from auxstage.converters.forecasts import origin
from auxstage.converters.grib.headers import FieldHeader
from auxstage.converters.met.content import Z

# Below that of any z of the run's own.
_OF_ANOTHER_TIME = -1


def with_orography(headers: Sequence[FieldHeader], warnings: list[str]) -> list[FieldHeader]:
    """Give each run that has surface fields but no z the z of the nearest time, if their origins agree.

    The orography does not change, so people fetch it once, under any date.
    """
    timed = [header for header in headers if header.field != Z]
    orographies = [header for header in headers if header.field == Z]
    runs = dict.fromkeys((header.analysis, header.origin) for header in timed if not header.field.level)
    added: dict[tuple[datetime, str], FieldHeader] = {}
    lacking = set()
    for analysis, its_origin in runs:
        fitting = [z for z in orographies if origin.agree(_model(z.origin), _model(its_origin))]
        if not fitting:
            lacking.add(its_origin)
        elif not any(z.analysis == analysis and origin.agree(z.origin, its_origin) for z in fitting):
            added[analysis, its_origin] = max(
                fitting, key=lambda z: (-abs(z.analysis - analysis), z.precedence, z.analysis)
            )
    if lacking and orographies:
        warnings.append(
            f"{orographies[0].message.source.name}: its z has the origin {orographies[0].origin}, so it is"
            f" not the orography of {' or '.join(sorted(lacking))}. Request z with that origin too."
        )
    used = dict.fromkeys((z.message.source.name, z.analysis) for z in added.values())
    warnings += (
        f"{name}: its z of {time:%Y-%m-%dT%H:%MZ} is also the orography of other times, which have none."
        for name, time in used
    )
    # A z that has no other field of its time and origin is not a run, and must not displace one.
    origins_at = defaultdict(set)
    for header in timed if runs else headers:
        origins_at[header.analysis].add(header.origin)
    return [header for header in headers if origin.is_among(header.origin, origins_at[header.analysis])] + [
        replace(z, analysis=analysis, origin=its_origin, precedence=(_OF_ANOTHER_TIME, *z.precedence))
        for (analysis, its_origin), z in added.items()
    ]


def _model(its_origin: str) -> str:
    """Return the origin with the stream `oper` for `scda`, which is the same model at 06 and 18 UTC."""
    return its_origin.replace("/scda/", "/oper/")


def as_series(
    chosen: Sequence[tuple[str, FieldHeader]], step_seconds: int, warnings: list[str]
) -> Iterator[tuple[str, FieldHeader]]:
    """Yield the fields, with the analyses of each origin as the steps of a run that starts at the first.

    A run that has only T+0 is an analysis. A series ends where the next is more than `step_seconds` later.
    """
    forecasts = {(taken_as, header.analysis) for taken_as, header in chosen if header.field.step}
    times = defaultdict(set)
    for taken_as, header in chosen:
        if header.field != Z and (taken_as, header.analysis) not in forecasts:
            times[taken_as].add(header.analysis)
    starts = {}
    for taken_as, of_origin in times.items():
        start = last = min(of_origin)
        holes = []
        for time in sorted(of_origin):
            if time - last > timedelta(seconds=step_seconds):
                holes.append(f"from {last:%Y-%m-%dT%H:%MZ} to {time:%Y-%m-%dT%H:%MZ}")
                start = time
            starts[taken_as, time], last = start, time
        if holes:
            warnings.append(
                f"The analyses have no time {holes[0]}{', and more such holes' if holes[1:] else ''}. No file"
                f" spans a hole, as processors need a step every {step_seconds / 3600:g} h."
            )
    for taken_as, header in chosen:
        start = starts.get((taken_as, header.analysis), header.analysis)
        if not (seconds := int((header.analysis - start).total_seconds())):
            yield taken_as, header
        elif header.field == Z:
            # As within a run, the z of an earlier step is preferred.
            precedence = (*header.precedence[:-1], header.precedence[-1] - seconds)
            yield taken_as, replace(header, analysis=start, precedence=precedence)
        else:
            yield taken_as, replace(header, analysis=start, field=header.field._replace(step=seconds))
