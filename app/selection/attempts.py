"""Try a rule's steps in order, to the letter or as a resolution does."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from auxstage.selection import needs, phrases
from auxstage.selection.policies import LATEST_STOP, VAL_COVER, Policy, covering, started
from auxstage.selection.products import Product
from auxstage.selection.rules import Rule, Step
from auxstage.selection.stock import Stock
from auxstage.selection.windows import Window, gaps

_LATEST_STOP_BEFORE = Policy("LatestStopValidity", started, LATEST_STOP)


class Attempt(NamedTuple):
    step: Step
    window: Window
    found: Sequence[Product]
    """By this step and those before it."""
    listed: Sequence[Product] = ()
    """The answer, if this step gave one."""
    lacks: str | None = None
    """What is missing although something was found, as in "has no ..."."""
    stands_in: bool = False
    """It lists the nearest file, which need not be valid for the granule."""


def to_the_letter(rule: Rule, granule: Window, stock: Stock) -> list[Attempt]:
    """The last attempt has the answer."""
    attempts, found = [], list[Product]()
    for step in rule.steps:
        window = granule.widened(*step.margins).checked()
        found = _joined(found, stock.find(step, window))
        lacks = _lack_of_cover(found, rule.min_cover, granule)
        attempts.append(Attempt(step, window, found, () if lacks else found, lacks))
        if attempts[-1].listed:
            break
    return attempts


def for_processor(
    rule: Rule, nominal_steps: int, granule: Window, stock: Stock, first: list[Product]
) -> list[Attempt]:
    """`first` is what the first step finds."""
    attempts, found = [], list[Product]()
    for number, step in enumerate(rule.steps):
        window = granule.widened(*step.margins)
        new = stock.find(step, window) if number else first
        period = stock.types[step.types[0]].period
        if number and period != stock.types[rule.steps[number - 1].types[0]].period and not rule.min_cover:
            # Forecast steps around a hole are no part of the climatology that stands in for them.
            found = []
        if not new and period == "days" and step.policy.among is covering:
            new = needs.loose_days(step, window, stock)
        found = _joined(found, new)
        attempt = _narrowed(step, window, found, period, stock) if found else Attempt(step, window, found)
        if new and period and not step.policy.is_local and (number >= nominal_steps or not attempt.listed):
            more = (
                product for policy in far_reaching(step)[1:] for product in stock.find(step, window, policy)
            )
            nearest = needs.nearest([*new, *more], granule)
            attempt = Attempt(step, window, found, needs.as_products([nearest]), None, True)
        if rule.min_cover and (lacks := _lack_of_cover(attempt.listed, rule.min_cover, granule)):
            attempt = Attempt(step, window, found, (), lacks)
        attempts.append(attempt)
        if attempt.listed:
            break
    return attempts


def for_lost_runs(failed: Attempt, file_class: str, stock: Stock) -> Attempt | None:
    """The youngest steps of another class, for just the times that lost runs leave open."""
    window = failed.window
    times = [time for time in stock.lost if window.start - needs.STEP < time < window.stop + needs.STEP]
    if not times:
        return None
    step = Step(types=failed.step.types, policy=VAL_COVER, file_class=file_class)
    stand_ins: dict[int, needs.Item] = {}
    for time in times:
        instant = Window.between(time, time)
        # The steps of a run whose own file was withdrawn hold the same values.
        gone = stock.shelves.removed(step.types[0], stock.classes_of(failed.step), VAL_COVER, instant)
        spoilt = {removal.product.generated_at for removal in gone if removal.how == "withdrawn"}
        stand_ins |= needs.steps_of(
            [p for p in stock.find(step, instant) if p.generated_at not in spoilt], time, time
        )
    items, hole = needs.bracketing(failed.found, window, stand_ins)
    found = _joined(list(failed.found), [item.product for item in stand_ins.values()])
    lacks = hole and phrases.hole(*hole, window.start)
    return Attempt(
        replace(failed.step, file_class=file_class), window, found, needs.as_products(items), lacks
    )


def far_reaching(step: Step) -> list[Policy]:
    """The policies by which a step may list a file that is far from the granule."""
    policy = step.policy.otherwise or step.policy
    # The latest file need not be in the product that starts last: that may be one reissued day.
    return [] if policy.is_local else [policy, _LATEST_STOP_BEFORE] if policy.among is started else [policy]


def _narrowed(step: Step, window: Window, found: list[Product], period: str | None, stock: Stock) -> Attempt:
    if period is None:
        return Attempt(step, window, found, needs.without_older_twins(found))
    if period == "steps":
        if len(found) == 1 == len(found[0].files) and covering(*found[0].span, Window.between(*window[:2])):
            return Attempt(step, window, found, found)
        items, hole = needs.bracketing(found, window)
        return Attempt(
            step, window, found, needs.as_products(items), hole and phrases.hole(*hole, window.start)
        )
    items = needs.around(found, step, window, stock)
    lacks = None if items else f"file for {phrases.period(window.lo, window.hi)}"
    return Attempt(step, window, found, needs.as_products(items), lacks)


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
