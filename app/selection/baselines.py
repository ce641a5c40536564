"""How a baseline follows from the one before, and how it bears on a selection."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from auxstage.selection.policies import Policy, Window
from auxstage.selection.products import Kind, Product

Members = Mapping[int, Product]
"""One mode's products, by the number of their version."""


class Edit(NamedTuple):
    added: Sequence[int] = ()
    removed: Sequence[int] = ()


def place(product: Product) -> tuple[str, str, datetime]:
    """A baseline holds one product in each place."""
    return product.type, product.file_class, product.validity_start


def edited(members: Members, added: Members, removed: Iterable[int]) -> dict[int, Product]:
    taken, gone = set(map(place, added.values())), set(removed)
    return {n: p for n, p in members.items() if n not in gone and place(p) not in taken} | dict(added)


def differences(
    old: Mapping[str, Members], new: Mapping[str, Members]
) -> dict[tuple[Product | None, Product | None], list[str]]:
    """Each product that gives way to another, or to none, with the modes in which it does."""
    found: dict[tuple[Product | None, Product | None], list[str]] = {}
    for mode in old:
        before, after = ({place(product): product for product in side[mode].values()} for side in (old, new))
        for key in sorted(before.keys() | after.keys()):
            if before.get(key) != after.get(key):
                found.setdefault((before.get(key), after.get(key)), []).append(mode)
    return found


def select_with_baseline(
    policy: Policy, window: Window, published: Iterable[Product], held: Iterable[Product], mode: str | None
) -> list[Product]:
    """What the baseline holds goes first, and of that the mode's own class. Other tables never serve."""
    eligible = [product for product in held if policy.among(product, window)]
    own = [product for product in eligible if product.file_class == mode]
    by_time = (product for product in published if product.kind is not Kind.SEMI_STATIC)
    return policy.select(own or eligible or by_time, window)
