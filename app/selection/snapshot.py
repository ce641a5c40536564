"""What a mission has to choose from, at one moment and for one mode."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple, Protocol

from auxstage.selection.index import Numbers
from auxstage.selection.policies import VAL_INTERSECT, Policy
from auxstage.selection.products import Product
from auxstage.selection.rules import Alternative
from auxstage.selection.windows import Window

Classes = tuple[str, ...]


class RemovedProduct(NamedTuple):
    product: Product
    how: str
    """`withdrawn` or `expired`."""
    at: datetime


class ProductFinder(Protocol):
    """The catalog's side of it."""

    def shortlist(
        self, type_: str, classes: Classes, policy: Policy, window: Window, depth: int = 1
    ) -> list[Product]:
        """Dynamic products that include the policy's picks, or if it picks one, its `depth` best."""

    def removed(self, type_: str, classes: Classes, policy: Policy, window: Window) -> list[RemovedProduct]:
        """The same among the products that were taken out."""

    def touching(self, type_: str, classes: Classes, lo: int, hi: int) -> Numbers:
        """A row of the index for each dynamic product that touches a period. Cheap also for thousands."""

    def by_number(self, numbers: Sequence[int]) -> list[Product]:
        """The products of such rows."""

    def tables(self, type_: str) -> list[Product]:
        """The semi-static products of a type, active or not."""


class TypeSpec(Protocol):
    @property
    def semi_static(self) -> bool: ...

    @property
    def period(self) -> str | None: ...


class ForecastSpec(Protocol):
    @property
    def offline_steps(self) -> Sequence[int]: ...


class MissionSpec(Protocol):
    """What a mission's pack says."""

    @property
    def name(self) -> str: ...

    @property
    def selectable(self) -> Mapping[str, TypeSpec]:
        """Its own types, and those that it borrows."""

    @property
    def selectable_classes(self) -> Sequence[str]: ...

    @property
    def file_classes(self) -> Sequence[str]: ...

    @property
    def modes(self) -> Sequence[str]: ...

    @property
    def forecast(self) -> ForecastSpec | None: ...

    @property
    def forecaster(self) -> "MissionSpec":
        """Whose forecast runs it takes."""

    def owner_of(self, type_: str) -> "MissionSpec": ...


@dataclass(frozen=True, kw_only=True)
class CatalogSnapshot:
    finder: ProductFinder
    types: Mapping[str, TypeSpec]
    all_classes: Sequence[str]
    default_classes: Classes
    """Of the dynamic products that a step takes if it names no class."""
    mode: str | None
    baseline: int | None
    baseline_products: Mapping[str, Sequence[Product]]
    """By type: the baseline's tables and pins."""
    lost_steps: Mapping[int, int]
    """The offline steps of the runs that are declared lost, each with its run's analysis time."""

    def with_baseline(self, baseline: int | None, members: Iterable[Product]) -> "CatalogSnapshot":
        return replace(self, baseline=baseline, baseline_products=by_type(members))

    def classes_of(self, alternative: Alternative) -> Classes:
        return (alternative.file_class,) if alternative.file_class else self.default_classes

    def find(self, alternative: Alternative, window: Window, policy: Policy | None = None) -> list[Product]:
        """What the step's policy, or another, picks among the step's types and class."""
        policy = policy or alternative.policy
        pool: list[Product] = []
        for type_ in alternative.types:
            pool += self._pool(alternative, type_, policy, window)
        if not pool and policy.otherwise:
            return self.find(alternative, window, policy.otherwise)
        return policy.select(pool, window)

    def pins(self, alternative: Alternative, type_: str, window: Window) -> list[Product]:
        classes = self.classes_of(alternative)
        held = self.baseline_products.get(type_, ())
        return [pin for pin in held if pin.file_class in classes and VAL_INTERSECT.admits(pin, window)]

    def _pool(self, step: Alternative, type_: str, policy: Policy, window: Window) -> list[Product]:
        if type_ not in self.baseline_products:
            if self.types[type_].semi_static:
                return []
        elif self.types[type_].semi_static:
            tables = (p for p in self.baseline_products[type_] if step.file_class in (None, p.file_class))
            admitted = [product for product in tables if policy.admits(product, window)]
            return [product for product in admitted if product.file_class == self.mode] or admitted
        elif pins := [pin for pin in self.pins(step, type_, window) if policy.admits(pin, window)]:
            if not policy.is_local:
                return pins
            near = self.finder.shortlist(type_, self.classes_of(step), VAL_INTERSECT, window)
            return pins + [product for product in near if not _is_displaced(product, pins, window)]
        return self.finder.shortlist(type_, self.classes_of(step), policy, window)


def by_type(products: Iterable[Product]) -> dict[str, list[Product]]:
    found: dict[str, list[Product]] = {}
    for product in products:
        found.setdefault(product.type, []).append(product)
    return found


def _is_displaced(product: Product, pins: Sequence[Product], window: Window) -> bool:
    """Whether a pin covers all that the product has of the window."""
    lo, hi = window.reach
    start, stop = max(product.span[0], lo), min(product.span[1], hi)
    return any(pin.span[0] <= start and stop <= pin.span[1] for pin in pins)
