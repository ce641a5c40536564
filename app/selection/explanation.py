"""Explain an answer: the outcome of each alternative, why the near misses lost, and what would help."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from auxstage.selection import phrases
from auxstage.selection.attempts import Attempt
from auxstage.selection.one_input import (
    Presence,
    ResolvedInput,
    describe_age,
    describe_requirement,
    describe_shortfall,
    describe_types,
    excess_age,
)
from auxstage.selection.policies import (
    NEWEST,
    Policy,
    covering,
    ended,
    meeting,
    overlap,
    policy_named,
    started,
)
from auxstage.selection.products import Product
from auxstage.selection.rules import Alternative, Rule
from auxstage.selection.snapshot import CatalogSnapshot
from auxstage.selection.times import format_time
from auxstage.selection.windows import DAY, HOUR, OPEN_END, Window

MAX_LOSERS = 6

_NEAR = 30 * DAY
_LONGEST_RUN, _MAX_WAITS = 16 * DAY, 4
_NEAR_MISSES = tuple(map(policy_named, ("LatestValIntersect", "ClosestStartValidity", "ClosestStopValidity")))


class Loser(NamedTuple):
    """A product that was not chosen, and why."""

    product: Product
    reason: str


class Explanation(NamedTuple):
    """Why a rule gave its answer, with a remedy if the answer is empty or a fallback."""

    alternatives: Sequence[tuple[Alternative, str]]
    """The alternatives that were tried, each with its outcome."""
    losers: Sequence[Loser]
    """The nearest first."""
    remedy: str | None


def explain_selection(rule: Rule, attempts: Sequence[Attempt], snapshot: CatalogSnapshot) -> Explanation:
    """Explain the attempts that `apply_rule` made."""
    remedy = None if attempts[-1].listed else _remedy(attempts, snapshot, bool(rule.min_cover))
    return _explain(attempts, snapshot, remedy, rule)


def explain_input(resolved: ResolvedInput, snapshot: CatalogSnapshot) -> Explanation:
    """Explain one input of a resolution. It has a remedy unless it is nominal."""
    wanted, attempts, remedy = resolved.input, resolved.attempts, None
    if resolved.status is not Presence.NOMINAL:
        must_cover = (
            bool(wanted.rule and wanted.rule.min_cover) or snapshot.types[wanted.type].period == "steps"
        )
        remedy = _remedy(attempts[: wanted.nominal_alternatives or 1], snapshot, must_cover)
        last = attempts[-1]
        if resolved.is_too_old and wanted.rule and len(attempts) <= wanted.nominal_alternatives:
            remedy = _remedy_for_age(last, wanted.rule, snapshot)
        fallback_failed = not last.listed and len(attempts) > max(wanted.nominal_alternatives, 1)
        if fallback_failed and _is_semi_static(last, snapshot):
            remedy += f" For the fallback: {_remedy_by_baseline(last, snapshot)}"
        if snapshot.conventions.revision > 1 and not (resolved.is_too_old and len(attempts) == 1):
            remedy += "".join(f" {sentence}" for sentence in _waits(attempts[0], snapshot)[:_MAX_WAITS])
        if wanted.if_lost and len(attempts) == 1 and not resolved.is_too_old:
            remedy += " If its run will never come, declare it lost with `auxstage lost`."
    return _explain(attempts, snapshot, remedy, wanted.rule)


def _explain(
    attempts: Sequence[Attempt], snapshot: CatalogSnapshot, remedy: str | None, rule: Rule | None
) -> Explanation:
    """Collect each attempt's outcome and the nearest losers. Only the first loser may be far away."""
    chosen = attempts[-1].listed
    losers: dict[str, tuple[int, Loser]] = {}
    for attempt in attempts:
        for type_ in attempt.alternative.types:
            for loser in _losers(type_, attempt, chosen, snapshot):
                distance = 0 if _admits(attempt, loser.product) else _distance(loser.product, attempt)
                losers.setdefault(loser.product.id, (distance, loser))
    for product in chosen:
        losers.pop(product.id, None)
    newest_first = sorted(losers.values(), key=lambda pair: pair[1].product.recency, reverse=True)
    ranked = sorted(newest_first, key=lambda pair: pair[0])[:MAX_LOSERS]
    nearest = [loser for rank, (distance, loser) in enumerate(ranked) if distance <= _NEAR or rank == 0]
    outcomes = [
        (
            attempt.alternative,
            _success(attempt, rule, snapshot) if attempt.listed else describe_shortfall(attempt),
        )
        for attempt in attempts
    ]
    return Explanation(outcomes, nearest, remedy)


def _success(attempt: Attempt, rule: Rule | None, snapshot: CatalogSnapshot) -> str:
    count = len(attempt.listed)
    outcome = f"Matched {attempt.listed[0].name}." if count == 1 else f"Matched {count} products."
    if rule and (age := excess_age(rule, attempt.listed, attempt.window, snapshot)) is not None:
        return f"{outcome} {describe_age(rule, age)}"
    return outcome


def _losers(
    type_: str, attempt: Attempt, chosen: Sequence[Product], snapshot: CatalogSnapshot
) -> Iterator[Loser]:
    """Yield the products of one type that came near, with the reason why each lost.

    They are the runners-up, the near misses in time, the best of another class, and the best that was
    withdrawn or expired. Winners may be among them: the caller drops those.
    """
    if snapshot.types[type_].semi_static:
        for table in snapshot.finder.tables(type_):
            yield Loser(table, _why_not_table(table, attempt, chosen, snapshot))
        return
    alternative, window, finder = attempt.alternative, attempt.window, snapshot.finder
    own = snapshot.classes_of(alternative)
    others = tuple(file_class for file_class in snapshot.all_classes if file_class not in own)
    origin = snapshot.other_origin(attempt.listed[0]) if attempt.listed else None
    if origin:
        # The attempts before a stand-in have said why the operational forecasts do not serve.
        others = ()
    ranked = _ranked(alternative.policy)
    near = [*attempt.found, *_best(ranked[0], finder.shortlist(type_, others, ranked[0], window), window, 1)]
    depth = len(chosen[:MAX_LOSERS]) + 2
    for policy in (*ranked, *_NEAR_MISSES):
        near += _best(policy, finder.shortlist(type_, own, policy, window, depth), window, depth)
    for product in (product for product in near if product.type == type_):
        if (its_origin := snapshot.other_origin(product)) and product.file_class not in own:
            yield Loser(product, f"its origin, {its_origin}, is not operational")
        elif origin and its_origin != origin:
            yield Loser(product, f"not of the origin {origin}")
        elif product.file_class in own:
            yield Loser(product, _why_not(product, attempt, chosen, snapshot))
        else:
            yield Loser(product, f"class {product.file_class}, not {' or '.join(own)}")
    for policy in (*ranked, _NEAR_MISSES[0]):
        gone = {removal.product: removal for removal in finder.removed(type_, own, policy, window)}
        for product, how, at in (gone[product] for product in _best(policy, gone, window, 1)):
            yield Loser(product, f"{how} at {format_time(at)}")


def _best(policy: Policy, shortlist: Iterable[Product], window: Window, count: int) -> list[Product]:
    """Return the policy's `count` best products, the best first.

    What else a shortlist holds depends on how the index was built, and a replay must not.
    """
    left, best = {product.id: product for product in shortlist}, list[Product]()
    for _ in range(count):
        best += (left.pop(product.id) for product in policy.select(left.values(), window))
    return best


def _ranked(policy: Policy) -> list[Policy]:
    """Return the policy and its `otherwise` in forms that pick one, so that their runners-up are few."""
    first = policy if policy.ranking else Policy(policy.name, policy.predicate, NEWEST)
    return [first, policy.otherwise] if policy.otherwise else [first]


def _admits(attempt: Attempt, product: Product) -> bool:
    return attempt.alternative.policy.is_local and attempt.alternative.policy.admits(product, attempt.window)


def _distance(product: Product, attempt: Attempt) -> int:
    """Return how much longer the product would have to be in order to cover or meet the window."""
    (start, stop), window = product.span, attempt.window
    if attempt.alternative.policy.predicate is covering:
        return max(start - window.lo, 0) + max(window.hi - stop, 0)
    return max(start - window.hi, window.lo - stop, 0) + 1


def _why_not_table(
    table: Product, attempt: Attempt, chosen: Sequence[Product], snapshot: CatalogSnapshot
) -> str:
    """Return why a semi-static product lost: its class, the baseline, a later table, or as any other."""
    if attempt.alternative.file_class not in (None, table.file_class):
        return f"class {table.file_class}, not {attempt.alternative.file_class}"
    if table.id not in {product.id for product in snapshot.baseline_products.get(table.type, ())}:
        if table.is_candidate:
            return "candidate, not activated"
        return f"not in the active baseline{f' of {snapshot.mode}' if snapshot.mode else ''}"
    if table.file_class != snapshot.mode and any(product.file_class == snapshot.mode for product in chosen):
        return f"class {snapshot.mode} goes before {table.file_class}"
    later = [p for p in chosen if p.type == table.type and table.span[0] < p.span[0] <= table.span[1]]
    if later and table in attempt.found and not snapshot.conventions.lists_all(table.type):
        return f"{later[0].name} starts later, and of the valid tables the last to start serves"
    return _why_not(table, attempt, chosen, snapshot)


def _why_not(product: Product, attempt: Attempt, chosen: Sequence[Product], snapshot: CatalogSnapshot) -> str:
    """Return why a product of the right type and class lost. The first case that fits decides.

    case                                       reason
    the policy does not admit it               how it misses the window
    the attempt listed nothing                 what was still missing
    the policy picks all, and a pin meets it   displaced by that pin
    the policy picks all                       older than a winner, or not needed
    its collection is older than the winner's  both collections
    it ranks above the winner                  displaced by a pin, or its run lacks another type
    it scores less than the winner             the ranking's own reason
    it scores the same                         older, or has the lesser name
    """
    policy, window = attempt.alternative.policy, attempt.window
    if policy.otherwise and not any(policy.admits(winner, window) for winner in chosen):
        policy = policy.otherwise
    if not policy.admits(product, window):
        return _miss(product, policy, window)
    if not attempt.listed:
        return f"not enough: there is no {attempt.lacks}"
    type_spec = snapshot.types[product.type]
    older = "older run" if type_spec.period == "steps" else "generated earlier"
    pins = [] if type_spec.semi_static else snapshot.pins(attempt.alternative, product.type, window)
    if not policy.ranking:
        rivals = [winner for winner in chosen if meeting(*winner.span, Window.between(*product.span))]
        if pin := next((pin for pin in pins if pin.id in {rival.id for rival in rivals}), None):
            return f"displaced by the pinned {pin.name}"
        same_validity = [winner for winner in chosen if winner.span == product.span]
        is_older = any(winner.recency > product.recency for winner in same_validity or rivals)
        return older if is_older else "the granule needs none of its files"
    winner = attempt.found[-1]
    if policy.by_collection and product.collection < winner.collection:
        return f"collection {product.collection:02}, which is older than {winner.collection:02}"
    score, winning_score = (policy.ranking.score(*p.span, window) for p in (product, winner))
    if (score, product.recency) > (winning_score, winner.recency):
        return (
            f"displaced by the pinned {pins[0].name}" if pins else "its run lacks another type that is taken"
        )
    if score != winning_score:
        return policy.ranking.loser_reason
    return older if product.generated_at < winner.generated_at else "equally good, but the greatest name wins"


def _miss(product: Product, policy: Policy, window: Window) -> str:
    """Describe how the validity of a product that the policy does not admit misses the window."""
    start, stop = product.span
    if policy.predicate is covering:
        late, early = start - window.lo, window.hi - stop
        misses = []
        if late > 0:
            misses.append(f"starts {phrases.length(late)} too late")
        if early > 0:
            misses.append(f"ends {phrases.length(early)} too early")
        return " and ".join(misses)
    if policy.predicate is ended:
        return "never ends" if stop == OPEN_END else f"ends {phrases.length(stop - window.lo)} too late"
    if policy.predicate is not started and meeting(start, stop, window):
        percent = 100 * overlap(start, stop, window) // max(window.hi - window.lo, 1)
        return f"overlaps only {percent} % of the window"
    if start > window.hi:
        return f"starts {phrases.length(start - window.hi)} too late"
    if start == window.hi:
        return "starts just as the window ends"
    if stop < window.lo:
        return f"ends {phrases.length(window.lo - stop)} too early"
    return "ends just as the window starts"


def _is_semi_static(attempt: Attempt, snapshot: CatalogSnapshot) -> bool:
    return snapshot.types[attempt.alternative.types[0]].semi_static


def _remedy(attempts: Sequence[Attempt], snapshot: CatalogSnapshot, must_cover: bool) -> str:
    """Say what to deliver, register or activate so that one of these attempts succeeds."""
    if _is_semi_static(attempts[0], snapshot):
        return _remedy_by_baseline(attempts[0], snapshot)
    requests = []
    for attempt in attempts:
        alternative, window = attempt.alternative, attempt.window
        if must_cover or attempt.is_nearest_file:
            lack = f" (there is no {attempt.lacks})" if attempt.lacks else ""
            with_margins = alternative.policy.predicate is covering
            ends = (window.lo, window.hi) if with_margins else (window.start, window.stop)
            requests.append(f"{describe_types(alternative)} for all of {phrases.period(*ends)}{lack}")
        else:
            requests.append(describe_requirement(attempt))
    return f"Deliver or register {', or '.join(dict.fromkeys(requests))}."


def _waits(attempt: Attempt, snapshot: CatalogSnapshot) -> list[str]:
    """Say what the held steps wait for that would serve an attempt's granule, the newest run first.

    Those are the steps beside the granule, and offline all steps of a file that would reach it.
    """
    type_, granule = attempt.alternative.types[0], attempt.window
    if not (terms := snapshot.conventions.forecasts.get(type_)):
        return []
    interval = snapshot.conventions.step_interval(type_)
    lo, hi = granule.start - interval, granule.stop + interval
    offline = terms.offline_steps if terms.offline_class in snapshot.classes_of(attempt.alternative) else ()
    labels: dict[tuple[int, str, str], list[str]] = {}
    waiting = snapshot.finder.waiting_steps(type_, lo - _LONGEST_RUN, hi)
    for run, file_class, time, what in sorted(waiting, key=lambda step: (-step.analysis, step)):
        of_file = [run + hours * HOUR for hours in offline]
        if any(lo < each < hi for each in (of_file if time in of_file else [time])):
            labels.setdefault((run, file_class, what), []).append(f"T+{(time - run) / HOUR:g}")
    return [
        f"The {file_class} product of the run of {phrases.time(run)} is held back at {', '.join(steps)},"
        f" where it waits for {what}."
        for (run, file_class, what), steps in labels.items()
    ]


def _remedy_for_age(attempt: Attempt, rule: Rule, snapshot: CatalogSnapshot) -> str:
    """Say what would be young enough, in place of what an attempt found."""
    window, reach, types = attempt.window, rule.reach or 0, describe_types(attempt.alternative)
    if snapshot.types[attempt.alternative.types[0]].period == "steps":
        return f"Deliver or register {types} of a run from {phrases.time(window.start - reach)} or later."
    if attempt.alternative.policy.predicate is ended:
        return f"Deliver or register {types} that ends from {phrases.period(window.lo - reach, window.lo)}."
    period = phrases.period(window.start - reach, window.stop + reach)
    verb = "Activate" if _is_semi_static(attempt, snapshot) else "Deliver or register"
    return f"{verb} {types} that is valid at some time from {period}."


def _remedy_by_baseline(attempt: Attempt, snapshot: CatalogSnapshot) -> str:
    """Say which table to activate, or that one must first be delivered."""
    alternative = attempt.alternative
    classes = (
        [alternative.file_class] if alternative.file_class else [*snapshot.default_classes, snapshot.mode]
    )
    fitting = [
        table
        for table in snapshot.finder.tables(alternative.types[0])
        if table.file_class in classes and alternative.policy.admits(table, attempt.window)
    ]
    if not fitting:
        return f"Deliver {describe_requirement(attempt)}, and activate it."
    name = max(fitting, key=lambda table: table.recency).name
    for_mode = f" for {snapshot.mode}" if snapshot.mode else ""
    return f"Activate {name}{for_mode}, with `auxstage baseline activate`."
