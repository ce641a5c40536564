"""Try a rule's alternatives in order: literally for `/select`, or by a granule's files for `/resolve`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from auxstage.selection import granule_files, other_origins, phrases
from auxstage.selection.policies import LATEST_STOP, VAL_COVER, Policy, covering, started
from auxstage.selection.products import Product
from auxstage.selection.rules import Alternative, Rule
from auxstage.selection.snapshot import CatalogSnapshot
from auxstage.selection.windows import Window, gaps

_LATEST_STOP_BEFORE = Policy("LatestStopValidity", started, LATEST_STOP)


class Attempt(NamedTuple):
    """The outcome of trying one alternative of a rule."""

    alternative: Alternative
    window: Window
    found: Sequence[Product]
    """What this alternative and those before it found, but for earlier finds of another `period`."""
    listed: Sequence[Product] = ()
    """The products that the answer lists, if this alternative gave one."""
    lacks: str | None = None
    """What is missing although something was found, as in "has no ..."."""
    is_nearest_file: bool = False
    """It lists the nearest file, which need not be valid for the granule."""


def apply_rule(rule: Rule, granule: Window, snapshot: CatalogSnapshot) -> list[Attempt]:
    """Try the alternatives until one gives products, with no narrowing to files and no substitutes.

    The last attempt has the answer. Under MINCOVER, the products of successive alternatives add up.
    """
    attempts, found = [], list[Product]()
    for alternative in rule.alternatives:
        window = granule.widened(*alternative.margins).checked()
        found = _joined(found, _operational_first(alternative, window, snapshot))
        lacks = _lack_of_cover(found, rule.min_cover, granule)
        attempts.append(Attempt(alternative, window, found, () if lacks else found, lacks))
        if attempts[-1].listed:
            break
    return attempts


def apply_rule_for_granule(
    rule: Rule,
    nominal_alternatives: int,
    granule: Window,
    snapshot: CatalogSnapshot,
    first: list[Product],
    adjacent_days: bool = True,
) -> list[Attempt]:
    """Try the alternatives until one gives files for the granule. The last attempt has the answer.

    `first` is what the first alternative finds. What is found is narrowed by the `period` of its type:

    period        the attempt lists
    none          the products, without older ones of the same validity; of tables, the last to start
    steps         the files that bracket the granule, or nothing if a forecast step is missing
    days, months  the files that meet the window, and with `adjacent_days` those of the day on each side

    A non-local policy can pick a product far from the granule. For a type with a period it then lists only
    the nearest file, in two cases: the alternative is a fallback, or narrowing has left no file.
    """
    attempts, found = [], list[Product]()
    previous_period: str | None = None
    for number, alternative in enumerate(rule.alternatives):
        window = granule.widened(*alternative.margins)
        new = snapshot.find(alternative, window) if number else first
        period = snapshot.types[alternative.types[0]].period
        if found and period != previous_period and not rule.min_cover:
            # Forecast steps around a hole are no part of the climatology that stands in for them.
            found = []
        previous_period = period
        if not new and period == "days" and alternative.policy.predicate is covering:
            new = granule_files.cover_with_daily_files(alternative, window, snapshot)
        found = _joined(found, new)
        if period == "steps" and new and len(found) > 1 and any(map(snapshot.other_origin, found)):
            # Other origins never fill a hole in the operational forecast, or in each other's.
            found = other_origins.of_one_origin(new, snapshot)
        attempt = (
            _narrowed(alternative, window, found, period, snapshot, adjacent_days)
            if found
            else Attempt(alternative, window, found)
        )
        is_fallback = number >= nominal_alternatives
        if new and period and not alternative.policy.is_local and (is_fallback or not attempt.listed):
            more = (
                product
                for policy in nonlocal_policies(alternative)[1:]
                for product in snapshot.find(alternative, window, policy)
            )
            nearest = granule_files.nearest([*new, *more], granule)
            attempt = Attempt(alternative, window, found, granule_files.as_products([nearest]), None, True)
        if rule.min_cover and (lacks := _lack_of_cover(attempt.listed, rule.min_cover, granule)):
            attempt = Attempt(alternative, window, found, (), lacks)
        attempts.append(attempt)
        if attempt.listed:
            break
    return attempts


def substitute_lost_runs(failed: Attempt, file_class: str, snapshot: CatalogSnapshot) -> Attempt | None:
    """Retry a failed attempt, with the newest steps of `file_class` in place of those of lost runs.

    Only the times that a lost run leaves open are filled. Return None if none is near the window.
    """
    window, type_ = failed.window, failed.alternative.types[0]
    interval = snapshot.conventions.step_interval(type_)
    times = [time for time in snapshot.lost_steps if window.start - interval < time < window.stop + interval]
    if not times:
        return None
    alternative = Alternative(types=failed.alternative.types, policy=VAL_COVER, file_class=file_class)
    stand_ins: dict[int, granule_files.ProductFile] = {}
    for time in times:
        instant = Window.between(time, time)
        # The steps of a run whose own file was withdrawn hold the same values.
        gone = snapshot.finder.removed(
            alternative.types[0], snapshot.classes_of(failed.alternative), VAL_COVER, instant
        )
        withdrawn_runs = {removal.product.generated_at for removal in gone if removal.how == "withdrawn"}
        stand_ins |= granule_files.steps_of(
            [p for p in snapshot.find(alternative, instant) if p.generated_at not in withdrawn_runs],
            time,
            time,
            interval,
        )
    items, lacks = granule_files.steps_for(failed.found, window, snapshot, stand_ins, type_)
    found = _joined(list(failed.found), [item.product for item in stand_ins.values()])
    return Attempt(
        replace(failed.alternative, file_class=file_class),
        window,
        found,
        granule_files.as_products(items),
        lacks,
    )


def nonlocal_policies(alternative: Alternative) -> list[Policy]:
    """Return the policies by which an alternative may list a file that is far from the granule."""
    policy = alternative.policy.otherwise or alternative.policy
    if policy.is_local:
        return []
    # The latest file need not be in the product that starts last: that may be one reissued day.
    return [policy, _LATEST_STOP_BEFORE] if policy.predicate is started else [policy]


def _operational_first(alternative: Alternative, window: Window, snapshot: CatalogSnapshot) -> list[Product]:
    """Return what an alternative finds. Unless it names their class, other origins never displace a run."""
    found = snapshot.find(alternative, window)
    others = {product.file_class for product in found if snapshot.other_origin(product)}
    if not others or alternative.file_class:
        return found
    classes = tuple(name for name in snapshot.default_classes if name not in others)
    return replace(snapshot, default_classes=classes).find(alternative, window) or found


def _narrowed(
    alternative: Alternative,
    window: Window,
    found: list[Product],
    period: str | None,
    snapshot: CatalogSnapshot,
    adjacent_days: bool,
) -> Attempt:
    """Return an attempt that lists just the files that the window needs, or says what is missing."""
    if period is None:
        listed = granule_files.without_older_duplicates(found)
        if len(listed) > 1 and all(snapshot.types[product.type].semi_static for product in listed):
            listed = granule_files.serving_tables(listed, window, snapshot)
        return Attempt(alternative, window, found, listed)
    if period == "steps":
        is_one_file = len(found) == 1 and len(found[0].files) == 1
        if is_one_file and covering(*found[0].span, Window.between(window.start, window.stop)):
            return Attempt(alternative, window, found, found)
        items, lacks = granule_files.steps_for(found, window, snapshot)
    else:
        days = granule_files.with_adjacent_days if adjacent_days else granule_files.files_meeting
        items = days(found, alternative, window, snapshot)
        lacks = None if items else f"file for {phrases.period(window.lo, window.hi)}"
    return Attempt(alternative, window, found, granule_files.as_products(items), lacks)


def _joined(earlier: list[Product], new: list[Product]) -> list[Product]:
    """Return the products of both lists, each once, in order of validity."""
    if not earlier:
        return new
    return sorted({p.id: p for p in (*earlier, *new)}.values(), key=lambda p: (p.span, p.recency))


def _lack_of_cover(products: Sequence[Product], percent: int, granule: Window) -> str | None:
    """Describe the first gap if the products cover too little of the granule, or else return None."""
    if not percent or not products:
        return None
    start, stop = granule.start, granule.stop
    if not (holes := gaps((product.span for product in products), start, stop)):
        return None
    covered = stop - start - sum(last - first for first, last in holes)
    if start < stop and 100 * covered >= percent * (stop - start):
        return None
    share = f"{1000 * covered // max(stop - start, 1) / 10:g} % is covered, of {percent} %"
    return f"product for {phrases.period(*holes[0])}, so {share}"
