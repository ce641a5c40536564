"""Where along the time axis it is worth asking the resolver again. Nothing here decides anything."""

from collections.abc import Iterator

from auxstage.selection.index import START, STOP
from auxstage.selection.needs import STEP
from auxstage.selection.rules import Input
from auxstage.selection.stock import Stock


def turning_points(wanted: Input, stock: Stock, lo: int, hi: int, length: int = 0) -> set[int]:
    """The starts from `lo` to `hi` at which a granule of this length passes the end of some product."""
    return {
        point
        for shifts, ends in _ends(wanted, stock, lo, hi, length)
        for shift in shifts
        for end in ends
        if lo <= (point := end + shift) <= hi
    }


def shifts_of(margins: tuple[int, int], length: int) -> set[int]:
    """From a time to the starts of the granules whose own ends, or whose window's, are at it."""
    return {0, -length, margins[0], -length - margins[1]}


def _ends(wanted: Input, stock: Stock, lo: int, hi: int, length: int) -> Iterator[tuple[set[int], set[int]]]:
    if wanted.rule is None:
        yield {0, -length}, {end for table in stock.held.get(wanted.type, ()) for end in table.span}
        return
    if wanted.if_lost:
        yield {0, -length}, {time + offset for time in stock.lost for offset in (-STEP, 0, STEP)}
    for step in wanted.rule.steps:
        shifts = shifts_of(step.margins, length)
        first, last = lo - max(shifts), hi - min(shifts)
        for type_ in step.types:
            ends = stock.shelves.touching(type_, stock.classes_of(step), first, last)[:, [START, STOP]]
            near = set(ends[(ends >= first) & (ends <= last)].tolist())
            yield shifts, near | {end for product in stock.held.get(type_, ()) for end in product.span}
