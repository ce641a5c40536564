"""How a baseline follows from the one before."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from auxstage.selection.products import Product

Members = Mapping[int, Product]
"""One mode's products, by the number of their version."""


class Edit(NamedTuple):
    added: Sequence[int] = ()
    removed: Sequence[int] = ()


def baseline_key(product: Product) -> tuple[str, str, datetime]:
    """A baseline holds one product in each place."""
    return product.type, product.file_class, product.validity_start


def apply_edit(members: Members, added: Members, removed: Iterable[int]) -> dict[int, Product]:
    taken, gone = set(map(baseline_key, added.values())), set(removed)
    return {n: p for n, p in members.items() if n not in gone and baseline_key(p) not in taken} | dict(added)


def differences(
    old: Mapping[str, Members], new: Mapping[str, Members]
) -> dict[tuple[Product | None, Product | None], list[str]]:
    """Each product that gives way to another, or to none, with the modes in which it does."""
    found: dict[tuple[Product | None, Product | None], list[str]] = {}
    for mode in old:
        before, after = (
            {baseline_key(product): product for product in side[mode].values()} for side in (old, new)
        )
        for key in sorted(before.keys() | after.keys()):
            if before.get(key) != after.get(key):
                found.setdefault((before.get(key), after.get(key)), []).append(mode)
    return found
