"""Work out what a change of the baselines would do. Its preview and its confirmation both start here."""

from collections.abc import Sequence
from dataclasses import dataclass

from auxstage.baselines import activation, effects, writing
from auxstage.baselines.activation import BaselineChange
from auxstage.baselines.effects import Effect
from auxstage.catalog import lookup
from auxstage.catalog.baselines import Baseline
from auxstage.catalog.database import Transaction
from auxstage.catalog.previews import Seen, digest_of


@dataclass(frozen=True)
class Proposal:
    """A change that is worked out, and not made yet."""

    request: BaselineChange
    baseline: Baseline
    """The draft of the new baseline, or the baseline to cancel."""
    effect: Effect
    scheduled: Sequence[tuple[Baseline, Effect]]
    """The later baselines that bear on it, each with what it will then do."""
    undone: Sequence[Baseline] = ()
    """The baselines that a rollback undoes, the latest first, or the one to cancel."""

    @property
    def is_cancellation(self) -> bool:
        """Return whether it calls off a baseline, and makes none."""
        return bool(self.baseline.number)

    @property
    def digest(self) -> str:
        """Return the digest of all that a preview shows.

        Tables of other types do not count, nor the number of a scheduled baseline, which any change renews.
        """
        return digest_of(
            (self.baseline.mission, self.baseline.campaign, self.baseline.action, self.request.at),
            self.effect.facts(),
            [undone.number for undone in self.undone],
            [(it.effective_from, it.actor, it.reason, own.facts()) for it, own in self.scheduled],
        )


def to_change(tx: Transaction, request: BaselineChange, action: str, names: Sequence[str]) -> Proposal:
    """Work out the activation, pinning or removal of the products with these names or ids."""
    if action == "remove":
        draft = activation.plan_removal(tx, request, names)
    else:
        versions = dict(lookup.find_unambiguous(tx, name) for name in names)
        activation.check_types(request.mission, versions)
        draft = (activation.plan_pin if action == "pin" else activation.plan_activation)(
            tx, request, versions
        )
    effect = writing.effect_of(tx, draft)
    return Proposal(request, draft, effect, _of_same_types(tx, draft, effect))


def to_roll_back(
    tx: Transaction, request: BaselineChange, to: int | None, seen: int | None, undoes: int | None
) -> Proposal:
    """Work out a rollback. The arguments are those of `activation.plan_rollback`."""
    plan = activation.plan_rollback(tx, request, to, seen, undoes)
    draft = activation.draft_of_rollback(tx, request, plan)
    effect = writing.effect_of(tx, draft)
    return Proposal(request, draft, effect, list(writing.effects_after(tx, draft, effect.after)), plan.undone)


def to_cancel(tx: Transaction, request: BaselineChange, number: int) -> Proposal:
    """Work out the cancellation of a scheduled baseline. Its effect is on the time that was scheduled."""
    baseline = activation.check_cancellable(tx, request, number)
    effect = effects.of_baseline(tx, baseline).undone()
    return Proposal(request, baseline, effect, _of_same_types(tx, baseline, effect), [baseline])


def carry_out(tx: Transaction, proposal: Proposal, seen: Seen) -> Baseline:
    """Make a change that was worked out in this same transaction, unless the caller has seen another."""
    seen.check(proposal.digest)
    if proposal.is_cancellation:
        return activation.cancel(tx, proposal.request, proposal.baseline.number)
    return writing.commit(tx, proposal.baseline)


def _of_same_types(tx: Transaction, changed: Baseline, effect: Effect) -> list[tuple[Baseline, Effect]]:
    """Return the later baselines that will change a type and mode that this effect does, with their own."""
    types = effect.types()
    return [(it, own) for it, own in writing.effects_after(tx, changed, effect.after) if own.types() & types]
