"""How a baseline follows from the one before, and how it bears on a selection."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from auxstage.selection.policies import Policy
from auxstage.selection.products import Kind, Product
from auxstage.selection.windows import Window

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
    """Tables serve only from the baseline, the mode's own class first. A pin hides what it replaces."""
    eligible = [product for product in held if policy.admits(product, window)]
    chosen = [product for product in eligible if product.file_class == mode] or eligible
    lo, hi = window.reach

    def is_hidden(product: Product) -> bool:
        start, stop = max(product.span[0], lo), min(product.span[1], hi)
        return any(pin.span[0] <= start and stop <= pin.span[1] for pin in chosen)

    by_time = (p for p in published if p.kind is not Kind.SEMI_STATIC and not is_hidden(p))
    return policy.select([*chosen, *by_time], window)
