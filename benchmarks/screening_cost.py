"""Measure what screening adds to a piece of work."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.measure import emptied, ratios, spread

COLUMNS = "CPU seconds", "screening's share, %", "CPU time, times that without", "time, likewise"
Work = Callable[[], Any]
StandIn = tuple[object, str, Callable[..., Any]]
"""A function's owner and name, and what replaces it."""


@dataclass(frozen=True)
class Cost:
    """How to time screening, and how to switch it off."""

    timed: Sequence[tuple[object, str]]
    """The functions that count as screening, by owner and name."""
    stand_ins: Sequence[StandIn]
    out: Path
    """The folder into which the work writes."""
    rounds: int

    def measure(self, screened: Work, plain: Work, repeats: int = 1) -> list[str]:
        """Return a cell for each of `COLUMNS`. `plain` runs with the stand-ins."""
        self._seconds(screened)
        shares, times = [], np.zeros((2, self.rounds, 2))
        sides = [(0, screened, ()), (1, plain, self.stand_ins)]
        for number in range(self.rounds):
            with _timing(self.timed) as spent:
                whole = sum(self._seconds(screened)[0] for _ in range(repeats))
            shares.append(100 * sum(spent) / whole)
            # In turns, as the first of two may be the slower.
            for turn in range(number, number + repeats):
                for side, work, stand_ins in sides[:: (-1) ** turn]:
                    times[side, number] += self._seconds(work, stand_ins)
        (cpu, wall), (plain_cpu, plain_wall) = (times / repeats).transpose(0, 2, 1).tolist()
        return [spread(each) for each in (cpu, shares, ratios(cpu, plain_cpu), ratios(wall, plain_wall))]

    def _seconds(self, work: Work, stand_ins: Iterable[StandIn] = ()) -> tuple[float, float]:
        """Return the CPU time and the time of a work, whose input must pass screening."""
        emptied(self.out)
        with _replaced(stand_ins):
            cpu, wall = time.process_time(), time.perf_counter()
            if warnings := work().warnings:
                raise RuntimeError(warnings[0])
            return time.process_time() - cpu, time.perf_counter() - wall


@contextmanager
def _replaced(stand_ins: Iterable[StandIn]) -> Iterator[None]:
    with ExitStack() as stack:
        for owner, name, stand_in in stand_ins:
            stack.enter_context(patch.object(owner, name, stand_in))
        yield


@contextmanager
def _timing(work: Iterable[tuple[object, str]]) -> Iterator[list[float]]:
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

    with _replaced((owner, name, timed(getattr(owner, name))) for owner, name in work):
        yield spent
