"""Retrieval policies: which products of a type serve a time window."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self

from auxstage.selection.errors import QueryError, unknown
from auxstage.selection.products import Product
from auxstage.selection.times import format_time


@dataclass(frozen=True)
class Window:
    lo: datetime
    hi: datetime
    instant: datetime | None
    """The query's own start, if that was also its stop."""

    @classmethod
    def around(
        cls, start: datetime, stop: datetime, t0: timedelta = timedelta(0), t1: timedelta = timedelta(0)
    ) -> Self:
        if stop < start:
            raise QueryError(f"stop ({format_time(stop)}) is before start ({format_time(start)}). Swap them.")
        try:
            lo, hi = start - t0, stop + t1
        except OverflowError:
            raise QueryError("The margins reach outside the years 1 to 9999. Give smaller ones.") from None
        if hi < lo:
            raise QueryError("The negative margins leave no window. Give smaller ones.")
        return cls(lo, hi, start if start == stop else None)

    @property
    def reach(self) -> tuple[datetime, datetime]:
        """A product that does not touch this period neither covers nor meets the window."""
        return min(self.lo, self.instant or self.lo), max(self.hi, self.instant or self.hi)


def covers(product: Product, window: Window) -> bool:
    return product.validity_start <= window.lo and product.validity_stop >= window.hi


def meets(product: Product, window: Window) -> bool:
    """Touching is not meeting, except for an instant."""
    start, stop = product.validity_start, product.validity_stop
    return (start < window.hi and stop > window.lo) or window.instant in (start, stop)


def _all(products: list[Product]) -> list[Product]:
    return sorted(products, key=lambda p: (p.validity_start, p.validity_stop, p.generated_at, p.name))


def _latest(products: list[Product]) -> list[Product]:
    return sorted(products, key=lambda p: (p.generated_at, p.name, p.id))[-1:]


@dataclass(frozen=True)
class Policy:
    name: str
    among: Callable[[Product, Window], bool]
    picks: Callable[[list[Product]], list[Product]]

    def select(self, products: Iterable[Product], window: Window) -> list[Product]:
        return self.picks([product for product in products if self.among(product, window)])


POLICIES = (
    Policy("ValCover", covers, _all),
    Policy("LatestValCover", covers, _latest),
    Policy("ValIntersect", meets, _all),
    Policy("LatestValIntersect", meets, _latest),
)


def policy_named(name: str) -> Policy:
    for policy in POLICIES:
        if policy.name.lower() == name.strip().lower():
            return policy
    raise unknown("policy", name, (policy.name for policy in POLICIES))
