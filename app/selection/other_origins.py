"""Forecasts whose origin is not operational. They stand in only on purpose, and one origin at a time."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

from auxstage.errors import QueryError
from auxstage.selection import granule_files
from auxstage.selection.policies import LATEST_VALIDITY, VAL_INTERSECT
from auxstage.selection.products import Product
from auxstage.selection.rules import Alternative, ForecastTerms, Input
from auxstage.selection.snapshot import CatalogSnapshot
from auxstage.selection.windows import Window

_PATTERN = re.compile(r"(\*|[0-9a-z]+)(/(\*|[0-9a-z]+)){0,3}")
_ANY_TIME = Window.between(0, 1)


def parse_patterns(text: str) -> tuple[str, ...]:
    """Parse origins such as `ecmf/ea`, with commas between them, or raise `QueryError`."""
    patterns = tuple(pattern.strip() for pattern in text.lower().split(","))
    if not all(map(_PATTERN.fullmatch, patterns)):
        raise QueryError(
            f"{text[:80]!r} is not an origin. Give centre/class/stream/expver, as in ecmf/ea/*/0001."
        )
    return patterns


def matches(origin: str, pattern: str) -> bool:
    """Return whether an origin states every key that a pattern does, with the same value."""
    # MARS takes expver=1 for 0001.
    pairs = zip(origin.split("/"), pattern.split("/"), strict=False)
    return all(wanted == "*" or key.lstrip("0") == wanted.lstrip("0") for key, wanted in pairs)


def in_order_of(patterns: Sequence[str], origins: Iterable[str]) -> list[str]:
    """Return the origins that match, by their first pattern. Under one pattern, expver 0001 goes first."""
    ranked = sorted(origins, key=lambda origin: (not origin.endswith("/0001"), origin))
    return list(dict.fromkeys(name for pattern in patterns for name in ranked if matches(name, pattern)))


def search_for(wanted: Input, snapshot: CatalogSnapshot) -> Alternative | None:
    """Return the alternative that finds an input's forecasts of other origins. None if it is no forecast."""
    types = wanted.rule.alternatives[0].types if wanted.rule else (wanted.type,)
    terms = snapshot.conventions.forecasts.get(types[0])
    return _search(types, terms) if wanted.rule and terms and terms.other_class else None


@lru_cache(256)
def _search(types: tuple[str, ...], terms: ForecastTerms) -> Alternative:
    return Alternative(
        types=types, policy=VAL_INTERSECT, t0=terms.spacing, t1=terms.spacing, file_class=terms.other_class
    )


def has_any(search: Alternative, snapshot: CatalogSnapshot) -> bool:
    """Return whether there is any product, of whatever time, that a search could find."""
    classes = snapshot.classes_of(search)
    return any(
        snapshot.finder.shortlist(type_, classes, LATEST_VALIDITY, _ANY_TIME) for type_ in search.types
    )


def serving(search: Alternative, granule: Window, snapshot: CatalogSnapshot) -> dict[str, list[Product]]:
    """Return the products near a granule of each origin that has all the steps for it."""
    by_origin: dict[str, list[Product]] = {}
    for product in snapshot.find(search, granule.widened(*search.margins)):
        if product.origin:
            by_origin.setdefault(product.origin, []).append(product)
    return {origin: found for origin, found in by_origin.items() if _steps(found, granule, snapshot)}


def choose(
    offers: Mapping[Input, Mapping[str, list[Product]]],
    patterns: Sequence[str],
    granule: Window,
    snapshot: CatalogSnapshot,
) -> Iterator[tuple[Input, list[Product]]]:
    """Yield each input for which an allowed origin can stand in, with the files that the granule needs.

    `offers` has what `serving` found for each. The inputs take one origin if any serves them all, and those
    that ask for the same run take the newest that serves them all. Otherwise each step is the newest.
    """
    allowed = {wanted: fit for wanted, found in offers.items() if (fit := in_order_of(patterns, found))}
    common = [
        name for name in next(iter(allowed.values()), ()) if all(name in fit for fit in allowed.values())
    ]
    pools = {wanted: offers[wanted][(common or fit)[0]] for wanted, fit in allowed.items()}
    of_one_run = {wanted: pool for wanted, pool in pools.items() if wanted.same_run}
    for run in sorted({p.generated_at for pool in of_one_run.values() for p in pool}, reverse=True):
        own = {wanted: [p for p in pool if p.generated_at == run] for wanted, pool in of_one_run.items()}
        if all(_steps(pool, granule, snapshot) for pool in own.values()):
            pools |= own
            break
    return ((wanted, _steps(pool, granule, snapshot)) for wanted, pool in pools.items())


def of_one_origin(products: list[Product], snapshot: CatalogSnapshot) -> list[Product]:
    """Keep the operational forecasts, or if there is none, those of the newest one's origin.

    It is for a rule that names the class of other origins itself.
    """
    best = max(products, key=lambda product: (not snapshot.other_origin(product), product.recency))
    return [p for p in products if snapshot.other_origin(p) == snapshot.other_origin(best)]


def allowing(snapshot: CatalogSnapshot, patterns: Sequence[str]) -> CatalogSnapshot:
    """Return the snapshot in which these origins may stand in, in place of those that the packs name."""
    return replace(snapshot, conventions=replace(snapshot.conventions, stand_ins=tuple(patterns)))


def _steps(products: Sequence[Product], granule: Window, snapshot: CatalogSnapshot) -> list[Product]:
    """Return the products with just the files that bracket the granule, or none if a step is missing."""
    if not products:
        return []
    return granule_files.as_products(granule_files.steps_for(products, granule, snapshot)[0])
