"""Find the times at which a resolution may change, so that reports ask the resolver only there.

Nothing here decides what is selected.
"""

from collections.abc import Iterator

from auxstage.selection.granule_files import STEP_INTERVAL
from auxstage.selection.index import START, STOP
from auxstage.selection.rules import Input
from auxstage.selection.snapshot import CatalogSnapshot


def turning_points(wanted: Input, snapshot: CatalogSnapshot, lo: int, hi: int, length: int = 0) -> set[int]:
    """Return the start times from `lo` to `hi` at which a granule of this length passes a product's edge."""
    return {
        point
        for shifts, ends in _ends(wanted, snapshot, lo, hi, length)
        for shift in shifts
        for end in ends
        if lo <= (point := end + shift) <= hi
    }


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
        offsets = (-STEP_INTERVAL, 0, STEP_INTERVAL)
        yield without_margins, {time + offset for time in snapshot.lost_steps for offset in offsets}
    for alternative in wanted.rule.alternatives:
        shifts = shifts_of(alternative.margins, length)
        first, last = lo - max(shifts), hi - min(shifts)
        for type_ in alternative.types:
            rows = snapshot.finder.touching(type_, snapshot.classes_of(alternative), first, last)
            ends = rows[:, [START, STOP]]
            near = set(ends[(ends >= first) & (ends <= last)].tolist())
            yield shifts, near | _table_ends(snapshot, type_)


def _table_ends(snapshot: CatalogSnapshot, type_: str) -> set[int]:
    """Return the validity starts and stops of the baseline's products of this type."""
    return {end for table in snapshot.baseline_products.get(type_, ()) for end in table.span}
