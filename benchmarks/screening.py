"""What screening adds to a conversion: the share of its CPU time, and its time with and without."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from auxstage.converters import Options, convert
from auxstage.converters.forecasts.spec import ForecastSpec
from auxstage.converters.grib import conversion
from auxstage.converters.grib.simple_packing import PackedField, Summary
from auxstage.converters.screening import orientation
from auxstage.converters.screening.tally import Tally
from auxstage.deployment import load_types
from benchmarks.inputs import Inputs
from benchmarks.measure import emptied, ratios, row, spread, table

_PER_BLOCK = ((Tally, "add"), (Summary, "add_integers"), (Summary, "add_floats"))
_NOTHING = Tally().measurement.statistics
# All that screening does in a conversion.
_WORK = (
    *_PER_BLOCK,
    (PackedField, "statistics"),
    (PackedField, "at"),
    (orientation, "indices"),
    (conversion, "screen"),
)


def share_of_conversion(inputs: Inputs, rounds: int) -> None:
    """Convert in this process, so the start of Python and its libraries is not there to dilute the share."""
    spec = next(type_.forecast for type_ in load_types() if type_.forecast)
    table("input", "CPU seconds", "screening's share, %", "CPU time, times that without", "time, likewise")
    for packing in ("simple", "CCSDS"):
        files, out = inputs.step(3, ccsds=packing == "CCSDS"), inputs.work / "out"
        _seconds(files, out, spec)
        shares, screened, plain = [], [], []
        for number in range(rounds):
            with timing(_WORK) as spent:
                whole = _seconds(files, out, spec)[0]
            shares.append(100 * sum(spent) / whole)
            # In turns, as the first of two may be the slower.
            for is_screened in (True, False)[:: (-1) ** number]:
                if is_screened:
                    screened.append(_seconds(files, out, spec))
                    continue
                with ExitStack() as stack:
                    for owner, name in _PER_BLOCK:
                        stack.enter_context(patch.object(owner, name, lambda *_: None))
                    stack.enter_context(patch.object(PackedField, "statistics", lambda *_: _NOTHING))
                    plain.append(_seconds(files, out, ForecastSpec()))
        (cpu, wall), (plain_cpu, plain_wall) = (np.transpose(times).tolist() for times in (screened, plain))
        row(
            packing,
            spread(cpu),
            spread(shares),
            spread(ratios(cpu, plain_cpu)),
            spread(ratios(wall, plain_wall)),
        )


def _seconds(files: list[Path], out: Path, spec: ForecastSpec) -> tuple[float, float]:
    """Return the CPU time and the time of a conversion, whose input must pass screening."""
    emptied(out)
    cpu, wall = time.process_time(), time.perf_counter()
    if warnings := convert(files, out, Options(forecast=spec)).warnings:
        raise RuntimeError(warnings[0])
    return time.process_time() - cpu, time.perf_counter() - wall


@contextmanager
def timing(work: Iterable[tuple[object, str]]) -> Iterator[list[float]]:
    """Collect the CPU time of each call of these functions, given by owner and name, in whichever thread."""
    spent: list[float] = []

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            before, start = time.thread_time(), time.thread_time()
            result = function(*arguments)
            # Less the time that reading the clock takes.
            spent.append(time.thread_time() - start - (start - before))
            return result

        return call

    with ExitStack() as stack:
        for owner, name in work:
            stack.enter_context(patch.object(owner, name, timed(getattr(owner, name))))
        yield spent
