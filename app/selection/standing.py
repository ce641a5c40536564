"""Find where a table is in the baseline, and yet another is selected in its place."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from typing import NamedTuple

from auxstage.long_work import checkpoint
from auxstage.selection import granule_files, one_input
from auxstage.selection.products import Product
from auxstage.selection.rules import Alternative, Input
from auxstage.selection.snapshot import CatalogSnapshot
from auxstage.selection.windows import Window


class Outranked(NamedTuple):
    """A period of a table's validity for which other tables are selected. Times are in microseconds."""

    table: Product
    start: int
    stop: int
    by: Product
    """The table that is selected at the period's start."""
    others: int
    """How many more are selected within the period."""

    @property
    def is_whole(self) -> bool:
        """Return whether the period is all of the table's validity, so that it is never selected."""
        return (self.start, self.stop) == self.table.span


class _Part(NamedTuple):
    """A period within which no table starts or stops, with the tables that are selected for it."""

    start: int
    stop: int
    selected: Sequence[Product]


def outranked(snapshot: CatalogSnapshot, inputs: Iterable[Input], type_: str) -> Iterator[Outranked]:
    """Yield the periods for which a baseline's table of this type is given to none of these inputs.

    This asks the functions that resolve a granule, so it knows no rule of its own.
    """
    tables = snapshot.baseline_products.get(type_, ())
    if len(tables) < 2 or type_ not in snapshot.types or not snapshot.types[type_].semi_static:
        return
    searches = _searches(inputs, type_)
    parts = [
        _Part(start, stop, _selected(snapshot, type_, searches, (start + stop) // 2))
        for start, stop in pairwise(sorted({end for table in tables for end in table.span}))
    ]
    for table in tables:
        yield from _periods_of(table, parts)


def _searches(inputs: Iterable[Input], type_: str) -> list[Alternative | None]:
    """Return each way in which the inputs ask for a type. None is without a rule, and the default."""
    found: list[Alternative | None] = []
    for wanted in inputs:
        if wanted.rule:
            found += [replace(it, types=(type_,)) for it in wanted.rule.alternatives if type_ in it.types]
        elif wanted.type == type_ and None not in found:
            found.append(None)
    return found or [None]


def _selected(
    snapshot: CatalogSnapshot, type_: str, searches: Sequence[Alternative | None], time: int
) -> list[Product]:
    checkpoint()
    granule = Window.between(time, time)
    found: list[Product] = []
    for search in searches:
        if search is None:
            found += one_input.from_baseline(Input(type=type_, rule=None), granule, snapshot).products
        else:
            window = granule.widened(*search.margins)
            picked = granule_files.without_older_duplicates(snapshot.find(search, window))
            found += granule_files.serving_tables(picked, window, snapshot)
    return found


def _periods_of(table: Product, parts: Sequence[_Part]) -> Iterator[Outranked]:
    def is_outranked(part: _Part) -> bool:
        return bool(part.selected) and all(other.id != table.id for other in part.selected)

    valid = (part for part in parts if table.span[0] <= part.start and part.stop <= table.span[1])
    for is_lost, adjacent in groupby(valid, is_outranked):
        if is_lost:
            lost = list(adjacent)
            winners = {other.id for part in lost for other in part.selected}
            yield Outranked(table, lost[0].start, lost[-1].stop, lost[0].selected[0], len(winners) - 1)
