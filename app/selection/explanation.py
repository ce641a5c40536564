"""Why a rule gave what it gave: what each step came to, why the nearest losers lost, and what would help."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from auxstage.selection import phrases
from auxstage.selection.attempts import Attempt
from auxstage.selection.policies import NEWEST, Policy, covering, meeting, overlap, policy_named, started
from auxstage.selection.products import Product
from auxstage.selection.resolution import (
    Presence,
    ResolvedInput,
    describe_requirement,
    describe_shortfall,
    describe_types,
)
from auxstage.selection.rules import Alternative, Rule
from auxstage.selection.snapshot import CatalogSnapshot
from auxstage.selection.times import format_time
from auxstage.selection.windows import DAY, Window

MAX_LOSERS = 6

_NEAR = 30 * DAY
_NEAR_MISSES = tuple(map(policy_named, ("LatestValIntersect", "ClosestStartValidity", "ClosestStopValidity")))


class Loser(NamedTuple):
    product: Product
    reason: str


class Explanation(NamedTuple):
    alternatives: Sequence[tuple[Alternative, str]]
    """Those that were tried, each with its outcome."""
    losers: Sequence[Loser]
    """The nearest first."""
    remedy: str | None


def explain_selection(rule: Rule, attempts: Sequence[Attempt], snapshot: CatalogSnapshot) -> Explanation:
    remedy = None if attempts[-1].listed else _remedy(attempts, snapshot, bool(rule.min_cover))
    return _explain(attempts, snapshot, remedy)


def explain_input(resolved: ResolvedInput, snapshot: CatalogSnapshot) -> Explanation:
    wanted, attempts, remedy = resolved.input, resolved.attempts, None
    if resolved.status is not Presence.NOMINAL:
        must_cover = (
            bool(wanted.rule and wanted.rule.min_cover) or snapshot.types[wanted.type].period == "steps"
        )
        remedy = _remedy(attempts[: wanted.nominal_alternatives or 1], snapshot, must_cover)
        last = attempts[-1]
        if (
            not last.listed
            and len(attempts) > max(wanted.nominal_alternatives, 1)
            and _is_of_tables(last, snapshot)
        ):
            remedy += f" For the fallback: {_remedy_by_baseline(last, snapshot)}"
        if wanted.if_lost and len(attempts) == 1:
            remedy += " If its run will never come, declare it lost with `auxstage lost`."
    return _explain(attempts, snapshot, remedy)


def _explain(attempts: Sequence[Attempt], stock: CatalogSnapshot, remedy: str | None) -> Explanation:
    chosen = attempts[-1].listed
    losers: dict[str, tuple[int, Loser]] = {}
    for attempt in attempts:
        for loser in (
            loser for type_ in attempt.alternative.types for loser in _losers(type_, attempt, chosen, stock)
        ):
            distance = 0 if _admits(attempt, loser.product) else _distance(loser.product, attempt)
            losers.setdefault(loser.product.id, (distance, loser))
    for product in chosen:
        losers.pop(product.id, None)
    newest_first = sorted(losers.values(), key=lambda it: it[1].product.recency, reverse=True)
    ranked = sorted(newest_first, key=lambda it: it[0])[:MAX_LOSERS]
    nearest = [loser for place, (distance, loser) in enumerate(ranked) if distance <= _NEAR or not place]
    outcomes = [(it.alternative, _success(it) if it.listed else describe_shortfall(it)) for it in attempts]
    return Explanation(outcomes, nearest, remedy)


def _success(attempt: Attempt) -> str:
    count = len(attempt.listed)
    return f"Matched {attempt.listed[0].name}." if count == 1 else f"Matched {count} products."


def _losers(
    type_: str, attempt: Attempt, chosen: Sequence[Product], stock: CatalogSnapshot
) -> Iterator[Loser]:
    if stock.types[type_].semi_static:
        for table in stock.finder.tables(type_):
            yield Loser(table, _why_not_table(table, attempt, chosen, stock))
        return
    step, window, shelves = attempt.alternative, attempt.window, stock.finder
    own = stock.classes_of(step)
    others = tuple(file_class for file_class in stock.all_classes if file_class not in own)
    ranked = _ranked(step.policy)
    near = [*attempt.found, *_best(ranked[0], shelves.shortlist(type_, others, ranked[0], window), window, 1)]
    depth = len(chosen[:MAX_LOSERS]) + 2
    for policy in (*ranked, *_NEAR_MISSES):
        near += _best(policy, shelves.shortlist(type_, own, policy, window, depth), window, depth)
    for product in (product for product in near if product.type == type_):
        if product.file_class in own:
            yield Loser(product, _why_not(product, attempt, chosen, stock))
        else:
            yield Loser(product, f"class {product.file_class}, not {' or '.join(own)}")
    for policy in (*ranked, _NEAR_MISSES[0]):
        gone = {removal.product: removal for removal in shelves.removed(type_, own, policy, window)}
        for product, how, at in (gone[product] for product in _best(policy, gone, window, 1)):
            yield Loser(product, f"{how} at {format_time(at)}")


def _best(policy: Policy, shortlist: Iterable[Product], window: Window, count: int) -> list[Product]:
    """What else a shortlist holds depends on how the index was built, and a replay must not."""
    left, best = {product.id: product for product in shortlist}, list[Product]()
    for _ in range(count):
        best += (left.pop(product.id) for product in policy.select(left.values(), window))
    return best


def _ranked(policy: Policy) -> list[Policy]:
    """Policies that pick one, so that their runners-up are few."""
    first = policy if policy.ranking else Policy(policy.name, policy.predicate, NEWEST)
    return [first, policy.otherwise] if policy.otherwise else [first]


def _admits(attempt: Attempt, product: Product) -> bool:
    return attempt.alternative.policy.is_local and attempt.alternative.policy.admits(product, attempt.window)


def _distance(product: Product, attempt: Attempt) -> int:
    """How much longer it would have to be."""
    (start, stop), window = product.span, attempt.window
    if attempt.alternative.policy.predicate is covering:
        return max(start - window.lo, 0) + max(window.hi - stop, 0)
    return max(start - window.hi, window.lo - stop, 0) + 1


def _why_not_table(
    table: Product, attempt: Attempt, chosen: Sequence[Product], stock: CatalogSnapshot
) -> str:
    if attempt.alternative.file_class not in (None, table.file_class):
        return f"class {table.file_class}, not {attempt.alternative.file_class}"
    if table.is_candidate:
        return "candidate, not activated"
    if table.id not in {product.id for product in stock.baseline_products.get(table.type, ())}:
        return f"not in the active baseline{f' of {stock.mode}' if stock.mode else ''}"
    if table.file_class != stock.mode and any(product.file_class == stock.mode for product in chosen):
        return f"class {stock.mode} goes before {table.file_class}"
    return _why_not(table, attempt, chosen, stock)


def _why_not(product: Product, attempt: Attempt, chosen: Sequence[Product], stock: CatalogSnapshot) -> str:
    policy, window = attempt.alternative.policy, attempt.window
    if policy.otherwise and not any(policy.admits(winner, window) for winner in chosen):
        policy = policy.otherwise
    if not policy.admits(product, window):
        return _miss(product, policy, window)
    if not attempt.listed:
        return f"not enough: there is no {attempt.lacks}"
    traits = stock.types[product.type]
    older = "older run" if traits.period == "steps" else "generated earlier"
    pins = [] if traits.semi_static else stock.pins(attempt.alternative, product.type, window)
    if not policy.ranking:
        rivals = [winner for winner in chosen if meeting(*winner.span, Window.between(*product.span))]
        if pin := next((pin for pin in pins if pin.id in {rival.id for rival in rivals}), None):
            return f"displaced by the pinned {pin.name}"
        twins = [winner for winner in chosen if winner.span == product.span]
        is_older = any(winner.recency > product.recency for winner in twins or rivals)
        return older if is_older else "the granule needs none of its files"
    winner = attempt.found[-1]
    mine, its = (policy.ranking.score(*p.span, window) for p in (product, winner))
    if (mine, product.recency) > (its, winner.recency):
        return (
            f"displaced by the pinned {pins[0].name}" if pins else "its run lacks another type that is taken"
        )
    if mine != its:
        return policy.ranking.loser_reason
    return older if product.generated_at < winner.generated_at else "equally good, but the greatest name wins"


def _miss(product: Product, policy: Policy, window: Window) -> str:
    start, stop = product.span
    if policy.predicate is covering:
        late, early = start - window.lo, window.hi - stop
        misses = [f"starts {phrases.length(late)} too late"] * (late > 0)
        return " and ".join(misses + [f"ends {phrases.length(early)} too early"] * (early > 0))
    if policy.predicate is not started and meeting(start, stop, window):
        percent = 100 * overlap(start, stop, window) // max(window.hi - window.lo, 1)
        return f"overlaps only {percent} % of the window"
    if start >= window.hi:
        return (
            f"starts {phrases.length(start - window.hi)} too late"
            if start > window.hi
            else "starts just as the window ends"
        )
    return (
        f"ends {phrases.length(window.lo - stop)} too early"
        if stop < window.lo
        else "ends just as the window starts"
    )


def _is_of_tables(attempt: Attempt, stock: CatalogSnapshot) -> bool:
    return stock.types[attempt.alternative.types[0]].semi_static


def _remedy(attempts: Sequence[Attempt], stock: CatalogSnapshot, must_cover: bool) -> str:
    if _is_of_tables(attempts[0], stock):
        return _remedy_by_baseline(attempts[0], stock)
    wishes = []
    for attempt in attempts:
        step, window = attempt.alternative, attempt.window
        if must_cover or attempt.is_nearest_file:
            lack = f" (there is no {attempt.lacks})" if attempt.lacks else ""
            ends = window[2:] if step.policy.predicate is covering else window[:2]
            wishes.append(f"{describe_types(step)} for all of {phrases.period(*ends)}{lack}")
        else:
            wishes.append(describe_requirement(attempt))
    return f"Deliver or register {', or '.join(dict.fromkeys(wishes))}."


def _remedy_by_baseline(attempt: Attempt, stock: CatalogSnapshot) -> str:
    step = attempt.alternative
    classes = [step.file_class] if step.file_class else [*stock.default_classes, stock.mode]
    fitting = [
        table
        for table in stock.finder.tables(step.types[0])
        if table.file_class in classes and step.policy.admits(table, attempt.window)
    ]
    if not fitting:
        return f"Deliver {describe_requirement(attempt)}, and activate it."
    name = max(fitting, key=lambda table: table.recency).name
    return f"Activate {name}{f' for {stock.mode}' if stock.mode else ''}, with `auxstage baseline activate`."
