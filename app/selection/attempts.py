"""Try a rule's steps in order, to the letter or as a resolution does."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from auxstage.selection import granule_files, phrases
from auxstage.selection.policies import LATEST_STOP, VAL_COVER, Policy, covering, started
from auxstage.selection.products import Product
from auxstage.selection.rules import Alternative, Rule
from auxstage.selection.snapshot import CatalogSnapshot
from auxstage.selection.windows import Window, gaps

_LATEST_STOP_BEFORE = Policy("LatestStopValidity", started, LATEST_STOP)


class Attempt(NamedTuple):
    alternative: Alternative
    window: Window
    found: Sequence[Product]
    """By this step and those before it."""
    listed: Sequence[Product] = ()
    """The answer, if this step gave one."""
    lacks: str | None = None
    """What is missing although something was found, as in "has no ..."."""
    is_nearest_file: bool = False
    """It lists the nearest file, which need not be valid for the granule."""


def apply_rule(rule: Rule, granule: Window, snapshot: CatalogSnapshot) -> list[Attempt]:
    """The last attempt has the answer."""
    attempts, found = [], list[Product]()
    for step in rule.alternatives:
        window = granule.widened(*step.margins).checked()
        found = _joined(found, snapshot.find(step, window))
        lacks = _lack_of_cover(found, rule.min_cover, granule)
        attempts.append(Attempt(step, window, found, () if lacks else found, lacks))
        if attempts[-1].listed:
            break
    return attempts


def apply_rule_for_granule(
    rule: Rule, nominal_alternatives: int, granule: Window, snapshot: CatalogSnapshot, first: list[Product]
) -> list[Attempt]:
    """`first` is what the first step finds."""
    attempts, found = [], list[Product]()
    for number, step in enumerate(rule.alternatives):
        window = granule.widened(*step.margins)
        new = snapshot.find(step, window) if number else first
        period = snapshot.types[step.types[0]].period
        if (
            number
            and period != snapshot.types[rule.alternatives[number - 1].types[0]].period
            and not rule.min_cover
        ):
            # Forecast steps around a hole are no part of the climatology that stands in for them.
            found = []
        if not new and period == "days" and step.policy.predicate is covering:
            new = granule_files.cover_with_daily_files(step, window, snapshot)
        found = _joined(found, new)
        attempt = _narrowed(step, window, found, period, snapshot) if found else Attempt(step, window, found)
        if (
            new
            and period
            and not step.policy.is_local
            and (number >= nominal_alternatives or not attempt.listed)
        ):
            more = (
                product
                for policy in nonlocal_policies(step)[1:]
                for product in snapshot.find(step, window, policy)
            )
            nearest = granule_files.nearest([*new, *more], granule)
            attempt = Attempt(step, window, found, granule_files.as_products([nearest]), None, True)
        if rule.min_cover and (lacks := _lack_of_cover(attempt.listed, rule.min_cover, granule)):
            attempt = Attempt(step, window, found, (), lacks)
        attempts.append(attempt)
        if attempt.listed:
            break
    return attempts


def substitute_lost_runs(failed: Attempt, file_class: str, snapshot: CatalogSnapshot) -> Attempt | None:
    """The youngest steps of another class, for just the times that lost runs leave open."""
    window = failed.window
    times = [
        time
        for time in snapshot.lost_steps
        if window.start - granule_files.STEP_INTERVAL < time < window.stop + granule_files.STEP_INTERVAL
    ]
    if not times:
        return None
    step = Alternative(types=failed.alternative.types, policy=VAL_COVER, file_class=file_class)
    stand_ins: dict[int, granule_files.ProductFile] = {}
    for time in times:
        instant = Window.between(time, time)
        # The steps of a run whose own file was withdrawn hold the same values.
        gone = snapshot.finder.removed(
            step.types[0], snapshot.classes_of(failed.alternative), VAL_COVER, instant
        )
        spoilt = {removal.product.generated_at for removal in gone if removal.how == "withdrawn"}
        stand_ins |= granule_files.steps_of(
            [p for p in snapshot.find(step, instant) if p.generated_at not in spoilt], time, time
        )
    items, hole = granule_files.bracketing_steps(failed.found, window, stand_ins)
    found = _joined(list(failed.found), [item.product for item in stand_ins.values()])
    lacks = hole and phrases.hole(*hole, window.start)
    return Attempt(
        replace(failed.alternative, file_class=file_class),
        window,
        found,
        granule_files.as_products(items),
        lacks,
    )


def nonlocal_policies(alternative: Alternative) -> list[Policy]:
    """The policies by which a step may list a file that is far from the granule."""
    policy = alternative.policy.otherwise or alternative.policy
    # The latest file need not be in the product that starts last: that may be one reissued day.
    return (
        [] if policy.is_local else [policy, _LATEST_STOP_BEFORE] if policy.predicate is started else [policy]
    )


def _narrowed(
    step: Alternative, window: Window, found: list[Product], period: str | None, stock: CatalogSnapshot
) -> Attempt:
    if period is None:
        return Attempt(step, window, found, granule_files.without_older_duplicates(found))
    if period == "steps":
        if len(found) == 1 == len(found[0].files) and covering(*found[0].span, Window.between(*window[:2])):
            return Attempt(step, window, found, found)
        items, hole = granule_files.bracketing_steps(found, window)
        return Attempt(
            step, window, found, granule_files.as_products(items), hole and phrases.hole(*hole, window.start)
        )
    items = granule_files.with_adjacent_days(found, step, window, stock)
    lacks = None if items else f"file for {phrases.period(window.lo, window.hi)}"
    return Attempt(step, window, found, granule_files.as_products(items), lacks)


def _joined(earlier: list[Product], new: list[Product]) -> list[Product]:
    if not earlier:
        return new
    return sorted({p.id: p for p in (*earlier, *new)}.values(), key=lambda p: (p.span, p.recency))


def _lack_of_cover(products: Sequence[Product], percent: int, granule: Window) -> str | None:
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
