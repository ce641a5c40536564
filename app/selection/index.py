"""Find a policy's picks among a million products, at any moment of their history, without reading them all.

Products are grouped by the length of their validity, and sorted by start within a group. So those that
touch a window lie in one short stretch of each group, however long some others are. Where a policy picks
one among many, blocks of products are visited in the order of the best score that they could hold.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from auxstage.selection.policies import NEWEST, Policy, Preference
from auxstage.selection.windows import FAR, Window

Numbers = NDArray[np.int64]

NUMBER, START, STOP, GENERATED, SINCE, UNTIL, PLACE = range(7)
"""The columns. A row counts for `SINCE <= moment < UNTIL`. `PLACE` is its place in the order of names."""

_BLOCK = 512
# Up to here, a plain loop beats the cost of calling numpy.
_FEW = 200


class Index:
    def __init__(self, rows: Numbers) -> None:
        """`rows` are in the order of their names, and have the columns before `PLACE`."""
        group = np.frexp(rows[:, STOP] - rows[:, START])[1] // 2
        order = np.lexsort((rows[:, START], group))
        self._rows = np.column_stack((rows[order], order))
        self._starts: Sequence[int] = np.ascontiguousarray(self._rows[:, START]).data
        edges = [0, *(np.flatnonzero(np.diff(group[order])) + 1).tolist(), len(rows)]
        lengths = self._rows[:, STOP] - self._rows[:, START]
        self._groups = [(first, end, int(lengths[first:end].max())) for first, end in pairwise(edges)]

    def end(self, numbers: Numbers, moments: Numbers) -> None:
        """These rows stop counting. Numbers that are not here are passed over."""
        known, positions = self._by_number
        at = np.searchsorted(known, numbers).clip(max=len(known) - 1)
        here = known[at] == numbers
        self._rows[positions[at[here]], UNTIL] = moments[here]

    def picks(self, policy: Policy, window: Window, at: int, skip: Collection[int] = ()) -> Iterable[int]:
        """The numbers of what the policy picks here as of `at`, duplicates and `otherwise` aside."""
        prefers = policy.prefers
        stretches = self._stretches(*window.reach) if policy.is_local else [(0, len(self._rows))]
        if prefers and sum(end - first for first, end in stretches) > _FEW:
            is_by_age = prefers is NEWEST and not policy.is_local
            blocks = self._blocks_by_age if is_by_age else self._blocks_by_start
            return blocks.best(policy, prefers, window, at, skip)
        among = policy.among
        found = (
            row
            for row in self._read(stretches)
            if row[SINCE] <= at < row[UNTIL]
            and among(row[START], row[STOP], window)
            and row[NUMBER] not in skip
        )
        if not prefers:
            return (row[NUMBER] for row in found)
        ranked = [
            (prefers.score(r[START], r[STOP], window), r[GENERATED], r[PLACE], r[NUMBER]) for r in found
        ]
        return [max(ranked)[-1]] if ranked else []

    def _stretches(self, lo: int, hi: int) -> list[tuple[int, int]]:
        starts = self._starts
        return [
            (begin := bisect_left(starts, lo - longest, first, end), bisect_right(starts, hi, begin, end))
            for first, end, longest in self._groups
        ]

    def _read(self, stretches: Iterable[tuple[int, int]]) -> Iterator[list[int]]:
        for first, end in stretches:
            for begin in range(first, end, _BLOCK):
                yield from self._rows[begin : min(begin + _BLOCK, end)].tolist()

    @cached_property
    def _by_number(self) -> tuple[Numbers, Numbers]:
        positions = np.argsort(self._rows[:, NUMBER])
        return self._rows[positions, NUMBER], positions

    @cached_property
    def _blocks_by_start(self) -> "_Blocks":
        edges = [edge for first, end, _ in self._groups for edge in range(first, end, _BLOCK)]
        return _Blocks(self._rows, np.arange(len(self._rows)), edges)

    @cached_property
    def _blocks_by_age(self) -> "_Blocks":
        order = np.lexsort((self._rows[:, PLACE], self._rows[:, GENERATED]))
        return _Blocks(self._rows, order, list(range(0, len(order), _BLOCK)))


class _Blocks:
    """Rows in some order, cut into blocks, with the least and greatest value of each column in each."""

    def __init__(self, rows: Numbers, order: Numbers, edges: list[int]) -> None:
        self._rows, self._order, self._edges = rows, order, [*edges, len(order)]
        extremes = [
            (np.minimum.reduceat(ordered := column[order], edges), np.maximum.reduceat(ordered, edges))
            for column in rows.T
        ]
        self._least, self._greatest = zip(*extremes, strict=True)

    def best(
        self, policy: Policy, prefers: Preference, window: Window, at: int, skip: Collection[int]
    ) -> list[int]:
        least, greatest = self._least, self._greatest
        possible = policy.among(least[START], greatest[STOP], window)
        if window.start == window.stop:
            possible |= (least[START] <= window.start) & (greatest[STOP] >= window.start)
        blocks = (possible & (least[SINCE] <= at) & (greatest[UNTIL] > at)).nonzero()[0]
        s, e = (
            np.minimum(np.maximum(least[column], ideal), greatest[column])
            for column, ideal in zip((START, STOP), prefers.ideal(window), strict=True)
        )
        bounds = (*prefers.score(s, e, window), greatest[GENERATED], greatest[PLACE])
        best: tuple[int, ...] = ()
        while len(blocks):
            block = _greatest(bounds, blocks)
            if best and tuple(bound[block] for bound in bounds) < best:
                break
            best = max(best, self._best_in(block, policy, prefers, window, at, skip))
            blocks = blocks[(blocks != block) & (bounds[0][blocks] >= (best[0] if best else -4 * FAR))]
        return list(best[-1:])

    def _best_in(
        self, block: int, policy: Policy, prefers: Preference, window: Window, at: int, skip: Collection[int]
    ) -> tuple[int, ...]:
        """Its score, generation time, place and number."""
        rows = self._rows.take(self._order[self._edges[block] : self._edges[block + 1]], axis=0).T
        counts = policy.among(rows[START], rows[STOP], window) & (rows[SINCE] <= at) & (rows[UNTIL] > at)
        for number in skip:
            counts &= rows[NUMBER] != number
        if not len(found := counts.nonzero()[0]):
            return ()
        keys = (*prefers.score(rows[START], rows[STOP], window), rows[GENERATED], rows[PLACE], rows[NUMBER])
        winner = _greatest(keys, found)
        return tuple(key.item(winner) for key in keys)


def _greatest(keys: Sequence[NDArray[Any]], among: NDArray[np.intp]) -> int:
    """The position at which the keys, compared in order, are greatest."""
    for key in keys:
        if len(among) == 1:
            break
        values = key[among]
        among = among[values == values[values.argmax()]]
    return int(among[0])
