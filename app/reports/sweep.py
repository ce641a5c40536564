"""Find the times at which a resolution may change, so that reports ask the resolver only there.

Nothing here decides what is selected.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from auxstage.selection import other_origins
from auxstage.selection.attempts import nonlocal_policies
from auxstage.selection.index import GENERATED, NUMBER, START, STOP
from auxstage.selection.policies import (
    LATEST_START,
    NEWEST,
    START_NEAR_LO,
    START_NEAR_MIDDLE,
    STOP_NEAR_HI,
    covering,
    meeting,
    started,
)
from auxstage.selection.rules import Alternative, Input
from auxstage.selection.snapshot import CatalogSnapshot
from auxstage.selection.windows import DAY, Window

# A database takes only so many parameters in one query.
_READ_AT_ONCE = 5000
# For each ranking that picks the nearest product, which end of its validity counts.
_NEAREST_END = ((START_NEAR_LO, 0), (START_NEAR_MIDDLE, 0), (STOP_NEAR_HI, 1))


def turning_points(wanted: Input, snapshot: CatalogSnapshot, lo: int, hi: int, length: int = 0) -> set[int]:
    """Return the start times from `lo` to `hi` at which a granule of this length passes a product's edge."""
    return {
        point
        for shifts, ends in _ends(wanted, snapshot, lo, hi, length)
        for shift in shifts
        for end in ends
        if lo <= (point := end + shift) <= hi
    }


def file_points(wanted: Input, snapshot: CatalogSnapshot, lo: int, hi: int, length: int = 0) -> set[int]:
    """Return the start times at which a granule passes the edge of a file, or of the next step or day.

    Unlike `turning_points`, it reads the products.
    """
    points = set[int]()
    for alternative in wanted.rule.alternatives if wanted.rule else ():
        if not (period := snapshot.types[alternative.types[0]].period):
            continue
        spacing = snapshot.conventions.step_interval(alternative.types[0]) if period == "steps" else DAY
        shifts = shifts_of(alternative.margins, length)
        first, last = lo - max(shifts) - spacing, hi - min(shifts) + spacing
        for type_ in alternative.types:
            rows = snapshot.finder.touching(type_, snapshot.classes_of(alternative), first, last)
            batches = (
                rows[at : at + _READ_AT_ONCE, NUMBER].tolist() for at in range(0, len(rows), _READ_AT_ONCE)
            )
            found = (product for batch in batches for product in snapshot.finder.by_number(batch))
            ends = {end for product in found for file in product.files for end in file.span}
            ends = {end + offset for end in ends if first <= end <= last for offset in (-spacing, 0, spacing)}
            points.update(point for end in ends for shift in shifts if lo <= (point := end + shift) <= hi)
    return points


def changes_only_at_edges(wanted: Input, snapshot: CatalogSnapshot) -> bool:
    """Return whether `turning_points` and `file_points` together are sure to have every change of an input.

    That holds for a forecast whose policies go by the order of products, and not by their distances.
    """
    if not (rule := wanted.rule) or rule.min_cover or snapshot.conventions.stand_ins:
        return False
    return all(
        each.policy.predicate in (covering, meeting, started)
        and each.policy.ranking in (None, NEWEST, LATEST_START)
        and not (each.policy.otherwise or each.t0 or each.t1)
        and all(
            snapshot.types[it].period == "steps" and it not in snapshot.baseline_products for it in each.types
        )
        for each in rule.alternatives
    )


def shifts_of(margins: tuple[int, int], length: int) -> set[int]:
    """Return the offsets from a time to the starts of the granules that have an edge at that time.

    The edge is the granule's own start or stop, or that of its window, which the margins widen.
    """
    return {0, -length, margins[0], -length - margins[1]}


def _ends(
    wanted: Input, snapshot: CatalogSnapshot, lo: int, hi: int, length: int
) -> Iterator[tuple[set[int], set[int]]]:
    """Yield sets of offsets, each with the starts and stops of the products that they apply to."""
    without_margins = shifts_of((0, 0), length)
    if wanted.rule is None:
        yield without_margins, _table_ends(snapshot, wanted.type)
        return
    if wanted.if_lost:
        interval = snapshot.conventions.step_interval(wanted.rule.alternatives[0].types[0])
        offsets = (-interval, 0, interval)
        yield without_margins, {time + offset for time in snapshot.lost_steps for offset in offsets}
    search = other_origins.search_for(wanted, snapshot) if snapshot.conventions.stand_ins else None
    for alternative in filter(None, (*wanted.rule.alternatives, search)):
        if wanted.rule.reach is not None:
            yield from _age_limits(alternative, wanted.rule.reach, snapshot, lo, hi, length)
        shifts = shifts_of(alternative.margins, length)
        first, last = lo - max(shifts), hi - min(shifts)
        for type_ in alternative.types:
            rows = snapshot.finder.touching(type_, snapshot.classes_of(alternative), first, last)
            ends = rows[:, [START, STOP]]
            near = set(ends[(ends >= first) & (ends <= last)].tolist())
            yield shifts, near | _table_ends(snapshot, type_)


def _age_limits(
    alternative: Alternative, reach: int, snapshot: CatalogSnapshot, lo: int, hi: int, length: int
) -> Iterator[tuple[set[int], set[int]]]:
    """Yield, as `_ends` does, where what an alternative picks passes the greatest age `reach`."""
    classes = snapshot.classes_of(alternative)
    of_types = []
    for type_ in alternative.types:
        rows = snapshot.finder.touching(type_, classes, lo - reach, hi + length + reach)
        tables = [table.span for table in snapshot.baseline_products.get(type_, ())]
        of_types += [rows[:, [START, STOP]], np.array(tables, np.int64).reshape(-1, 2)]
        if snapshot.types[type_].period == "steps":
            yield {reach}, set(rows[:, GENERATED].tolist())
    spans = np.concatenate(of_types)
    # Products with no end touch every period, and there may be thousands.
    for shift, times in ((reach, spans[:, 1]), (-reach - length, spans[:, 0])):
        yield {shift}, set(times[(times >= lo - shift) & (times <= hi - shift)].tolist())
    # Halfway between two products the pick changes, and only one of them may be too old.
    for policy in nonlocal_policies(alternative):
        for ranking, end in _NEAREST_END:
            if policy.ranking is ranking:
                first, last = (Window.between(t, t + length).widened(*alternative.margins) for t in (lo, hi))
                outer = (
                    p.span for window in (first, last) for p in snapshot.find(alternative, window, policy)
                )
                ends = sorted({*spans[:, end].tolist(), *(span[end] for span in outer)})
                yield {lo - ranking.ideal(first)[end]}, {(a + b) // 2 for a, b in pairwise(ends)}


def _table_ends(snapshot: CatalogSnapshot, type_: str) -> set[int]:
    """Return the validity starts and stops of the baseline's products of this type."""
    return {end for table in snapshot.baseline_products.get(type_, ()) for end in table.span}
