"""Replay the baselines of one mode, to tell what it would hold had some products never existed."""

from collections.abc import Iterable, Set
from functools import cached_property
from typing import NamedTuple

from auxstage.baselines.writing import REINSTATE, WITHDRAW
from auxstage.catalog import baselines, products
from auxstage.catalog.baselines import Baseline
from auxstage.catalog.database import Transaction
from auxstage.selection.baselines import ContentKey, baseline_key, content_key
from auxstage.selection.products import Product


class Choice(NamedTuple):
    """One product that somebody added to a mode, or removed from it."""

    version: int
    is_added: bool


class State(NamedTuple):
    """The choices that no rollback has undone, in order, and the products whose choices do not count."""

    choices: tuple[Choice, ...] = ()
    taken_out: frozenset[ContentKey] = frozenset()


class History:
    """The baselines of one mission and mode, in operations or a campaign, at a transaction's moment."""

    def __init__(self, tx: Transaction, mission: str, mode: str, campaign: str | None = None) -> None:
        self._tx, self._mission, self.mode, self.campaign = tx, mission, mode, campaign
        every = baselines.of_mode(tx, mission, mode, campaign)
        self.in_effect = [baseline for baseline in every if baseline.effective_from <= tx.at]
        """Those that have taken effect, in that order. The last is active."""
        self.scheduled = every[len(self.in_effect) :]
        named = {version for baseline in every for part in baseline.change[mode] for version in part}
        self.products = products.by_version(tx, named)
        """Every version that one of them adds or removes."""

    def members(self, number: int | None) -> dict[int, Product]:
        """Return the products of a baseline, by version. No baseline has none."""
        return {version: self.products[version] for version in sorted(self._held.get(number or 0, ()))}

    def contents(self, number: int | None) -> set[ContentKey]:
        """Return the `content_key` of each product of a baseline."""
        return self._contents(self.members(number))

    @property
    def active(self) -> int | None:
        """Return the number of the active baseline, if there is one."""
        return self.in_effect[-1].number if self.in_effect else None

    @cached_property
    def state(self) -> State:
        """Return the state after the active baseline."""
        states: dict[int | None, State] = {None: State()}
        state = State()
        for baseline in self.in_effect:
            edit = baseline.change[self.mode]
            if baseline.action == WITHDRAW:
                state = state._replace(taken_out=state.taken_out | self._contents(edit.removed))
            elif baseline.action == REINSTATE:
                state = state._replace(taken_out=state.taken_out - self._contents(edit.added))
            elif baseline.action == "rollback":
                state = self._restored(states[self._restores(baseline, states)], state.taken_out, baseline)
            else:
                made = [Choice(n, False) for n in edit.removed] + [Choice(n, True) for n in edit.added]
                state = state._replace(choices=(*state.choices, *made))
            state = states[baseline.number] = self._agreeing(state, baseline)
        return state

    def outcome(self, choices: Iterable[Choice], without: Set[ContentKey]) -> dict[int, Product]:
        """Return the products that these choices lead to, if those about `without` were never made."""
        held: dict[object, int] = {}
        for version, is_added in choices:
            product = self.products[version]
            key, content = baseline_key(product), content_key(product)
            if content in without:
                continue
            if is_added:
                held[key] = version
            elif key in held and content_key(self.products[held[key]]) == content:
                del held[key]
        return {version: self.products[version] for version in held.values()}

    @cached_property
    def _held(self) -> dict[int, set[int]]:
        held = baselines.member_versions(self._tx, self._mission, self.mode, self.campaign)
        self.products |= products.by_version(self._tx, set().union(*held.values()) - self.products.keys())
        return held

    def _contents(self, versions: Iterable[int]) -> set[ContentKey]:
        return {content_key(self.products[version]) for version in versions}

    def _restores(self, rollback: Baseline, earlier: Iterable[int | None]) -> int | None:
        """Return the baseline that a rollback went back to: for one of 0.1.0, the last that is like it."""
        if restoration := rollback.restorations.get(self.mode):
            return restoration.restores
        held = self._held.get(rollback.number)
        return [None, *(number for number in earlier if held and self._held.get(number or 0) == held)][-1]

    def _restored(self, then: State, taken_out: frozenset[ContentKey], rollback: Baseline) -> State:
        """Return an earlier state. What was taken out then, and is back since, is rolled back with it."""
        choices, held = then.choices, self.contents(rollback.number)
        while unwanted := (self._contents(self.outcome(choices, taken_out)) - held) & then.taken_out:
            choices = tuple(c for c in choices if content_key(self.products[c.version]) not in unwanted)
        return State(choices, taken_out)

    def _agreeing(self, state: State, baseline: Baseline) -> State:
        """Return a state whose outcome is what the baseline holds, since that is what somebody chose."""
        members, held = self.members(baseline.number), self.contents(baseline.number)
        taken_out = state.taken_out - held
        outcome = self.outcome(state.choices, taken_out)
        reached = self._contents(outcome)
        extra = [Choice(n, False) for n, product in outcome.items() if content_key(product) not in held]
        missing = [Choice(n, True) for n, product in members.items() if content_key(product) not in reached]
        return State((*state.choices, *extra, *missing), taken_out)
