"""Which files of the chosen products a granule needs."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from auxstage.selection.policies import LATEST_VAL_INTERSECT, VAL_INTERSECT, meeting
from auxstage.selection.products import File, Product
from auxstage.selection.rules import Alternative
from auxstage.selection.snapshot import CatalogSnapshot
from auxstage.selection.windows import DAY, HOUR, OPEN_END, Window, gaps

STEP_INTERVAL = 3 * HOUR
"""A forecast file has a step at its start and this often after. Steps further apart leave a hole."""


class ProductFile(NamedTuple):
    product: Product
    file: File


def files_of(products: Iterable[Product]) -> list[ProductFile]:
    return [ProductFile(product, file) for product in products for file in product.files]


def as_products(items: Iterable[ProductFile]) -> list[Product]:
    """Each with just its listed files."""
    listed: dict[str, tuple[Product, list[File]]] = {}
    for product, file in sorted(items, key=lambda item: item.file.span):
        listed.setdefault(product.id, (product, []))[1].append(file)
    return [
        p if len(files) == len(p.files) else replace(p, files=tuple(files)) for p, files in listed.values()
    ]


def without_older_duplicates(products: Sequence[Product]) -> list[Product]:
    if len(products) < 2:
        return list(products)
    ordered = sorted(products, key=lambda product: (product.span, product.recency))
    return list({(p.type, p.file_class, p.span): p for p in ordered}.values())


def bracketing_steps(
    products: Sequence[Product], granule: Window, stand_ins: Mapping[int, ProductFile] = {}
) -> tuple[list[ProductFile], tuple[int, int] | None]:
    """The files from the last step at or before the granule to the first at or after it, or else a hole."""
    start, stop = granule.start, granule.stop
    holders = {**stand_ins, **steps_of(products, start - STEP_INTERVAL, stop + STEP_INTERVAL)}
    first = max((time for time in holders if time <= start), default=-OPEN_END)
    last = min((time for time in holders if time >= stop), default=OPEN_END)
    times = sorted({first, last, *(time for time in holders if first < time < last)})
    for earlier, later in pairwise(times):
        if later - earlier > STEP_INTERVAL:
            return [], (earlier, later)
    return list({id(holders[time].file): holders[time] for time in times}.values()), None


def steps_of(products: Sequence[Product], lo: int, hi: int) -> dict[int, ProductFile]:
    """By time, the newest file that has a step then."""
    return {
        time: ProductFile(product, file)
        for product in sorted(products, key=lambda product: product.recency)
        for file in product.files
        for time in _steps(*file.span, lo, hi)
    }


def _steps(first: int, last: int, lo: int, hi: int) -> Iterator[int]:
    if last >= lo and first <= hi:
        origin = 0 if first == -OPEN_END else first
        yield from range(max(first, lo + (origin - lo) % STEP_INTERVAL), min(last, hi) + 1, STEP_INTERVAL)
        if last <= hi:
            yield last


def with_adjacent_days(
    products: Sequence[Product], alternative: Alternative, window: Window, snapshot: CatalogSnapshot
) -> list[ProductFile]:
    """The files that meet the window and those of the next day on each side, for interpolation."""
    inside = [ProductFile(p, file) for p in products for file in p.files if meeting(*file.span, window)]
    if not inside:
        return []
    # The next day must not come from a product whose own day has lost to a newer one.
    inside = _without_twins(inside, alternative, snapshot)
    products = [product for product, _ in inside]
    first = min(inside, key=lambda item: item.file.span[0]).product
    last = max(inside, key=lambda item: item.file.span[1]).product
    before = max(window.lo, min(file.span[0] for _, file in inside)) // DAY - 1
    after = -(-min(window.hi, max(file.span[1] for _, file in inside)) // DAY)
    listed = inside.copy()
    for day, like in ((before, first), (after, last)):
        whole = Window.between(day * DAY, (day + 1) * DAY)
        if not any(meeting(*file.span, whole) for _, file in inside):
            listed += _newest_in(products, whole) or _newest_in(
                snapshot.find(_only(like, alternative), whole), whole
            )
    return _without_twins(listed, alternative, snapshot)


def adjacent_days_key(product: Product, window: Window) -> tuple[int, ...]:
    """All that `around` makes of the window, for one product."""
    return window.lo // DAY, -window.hi // DAY, *[meeting(*file.span, window) for file in product.files]


def cover_with_daily_files(
    alternative: Alternative, window: Window, snapshot: CatalogSnapshot
) -> list[Product]:
    """The newest file of each day, if together they cover the window."""
    found = snapshot.find(alternative, window, VAL_INTERSECT)
    if gaps((product.span for product in found), window.lo, window.hi):
        return []
    chosen: list[ProductFile] = []
    for item in sorted(files_of(found), key=lambda item: item.product.recency, reverse=True):
        holes = gaps((file.span for _, file in chosen), window.lo, window.hi)
        if any(meeting(*item.file.span, Window.between(*hole)) for hole in holes):
            chosen.append(item)
    return [] if gaps((file.span for _, file in chosen), window.lo, window.hi) else as_products(chosen)


def nearest(products: Sequence[Product], granule: Window) -> ProductFile:
    """One from the granule's future only if there is no other."""

    def closeness(item: ProductFile) -> tuple[object, ...]:
        start, stop = item.file.span
        gap = max(granule.start - stop, start - granule.stop, 0)
        return start < granule.stop, -gap, start, item.product.recency

    return max(files_of(products), key=closeness)


def _only(like: Product, step: Alternative) -> Alternative:
    return Alternative(types=(like.type,), policy=LATEST_VAL_INTERSECT, file_class=step.file_class)


def _newest_in(products: Iterable[Product], window: Window) -> list[ProductFile]:
    found = [ProductFile(p, file) for p in products for file in p.files if meeting(*file.span, window)]
    return sorted(found, key=lambda item: item.product.recency)[-1:]


def _without_twins(
    items: Sequence[ProductFile], step: Alternative, stock: CatalogSnapshot
) -> list[ProductFile]:
    """Of two files with one validity the newer stays, unless the other is pinned."""
    ordered = sorted(items, key=lambda item: item.product.recency)
    kept = {(product.type, file.span): ProductFile(product, file) for product, file in ordered}
    for type_, span in kept:
        for pinned in (
            files_of(stock.pins(step, type_, Window.between(*span)))
            if type_ in stock.baseline_products
            else ()
        ):
            if pinned.file.span == span:
                kept[type_, span] = pinned
    return list(kept.values())
