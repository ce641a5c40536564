"""Store a new baseline, and make the scheduled ones anew on top of it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import timedelta

from auxstage.baselines import effects
from auxstage.baselines.effects import Effect
from auxstage.catalog import audit, baselines, products, removals
from auxstage.catalog.baselines import Baseline
from auxstage.catalog.database import Transaction
from auxstage.catalog.lookup import removal_message
from auxstage.selection.baselines import ContentKey, Members, apply_edit, content_key
from auxstage.selection.products import Product
from auxstage.selection.times import format_time

WITHDRAW = "withdraw"
"""The action of a baseline that takes products out of the history: the `removed` of its edits."""
REINSTATE = "reinstate"
"""The action of a baseline that puts products back into the history: the `added` of its edits."""
PROMOTE = "promote"
"""The action of a baseline that makes a campaign's changes in operations too."""


def commit(tx: Transaction, draft: Baseline, members: Mapping[str, Members] | None = None) -> Baseline:
    """Write a baseline and its audit entry. Without `members`, it has those that its edits give."""
    added = products.by_version(tx, {version for edit in draft.change.values() for version in edit.added})
    removed = products.by_version(tx, {version for edit in draft.change.values() for version in edit.removed})
    baseline = _write(tx, draft, effect_of(tx, draft).after if members is None else members)
    details = {
        "modes": list(draft.change),
        "effective_from": format_time(baseline.effective_from),
        "added": [product.name for product in added.values()],
        "removed": [product.name for product in removed.values()],
        **({"undoes": baseline.undoes} if baseline.undoes else {}),
    }
    audit_change(tx, draft.actor, draft.action, baseline, draft.reason, details)
    carry_forward(tx, draft.actor, baseline)
    return baseline


def effect_of(tx: Transaction, draft: Baseline) -> Effect:
    """Return what a draft's modes hold by its time, and what they would hold with its edits."""
    return Effect(
        {mode: baselines.members(tx, _preceding(tx, draft, mode), mode) for mode in draft.change},
        {
            mode: _edited(tx, draft, mode, products.by_version(tx, edit.added))
            for mode, edit in draft.change.items()
        },
    )


def audit_change(
    tx: Transaction, actor: str, action: str, baseline: Baseline, reason: str, details: Mapping[str, object]
) -> None:
    """Write an audit entry on a baseline. A campaign's has other actions, so that nobody mistakes it."""
    details = {**details, "campaign": baseline.campaign} if baseline.campaign else details
    files = effects.files_of_entry(tx, action, baseline)
    audit.record(
        tx, actor, audit_action(action, baseline), str(baseline.number), reason, details, files=files
    )


def audit_action(action: str, baseline: Baseline) -> str:
    """Return the audit trail's name for an action on a baseline."""
    return f"campaign.baseline.{action}" if baseline.campaign else f"baseline.{action}"


def following(tx: Transaction, baseline: Baseline) -> list[Baseline]:
    """Return the baselines scheduled after one, the earliest first. A draft is the last of its time."""
    moment = baseline.effective_from
    return [
        later
        for later in baselines.scheduled_after(
            tx, baseline.mission, moment - timedelta.resolution, baseline.campaign
        )
        if later.effective_from > moment or 0 < baseline.number < later.number
    ]


def carry_forward(tx: Transaction, actor: str, changed: Baseline) -> None:
    """Make the baselines that are scheduled for later anew on top of a change, or they would undo it."""
    later = following(tx, changed)
    if not any(baseline.change.keys() & changed.change.keys() for baseline in later):
        return
    for baseline in later:
        baselines.cancel(tx, baseline.number)
    for baseline in later:
        members = {
            mode: _edited(tx, baseline, mode, _still_added(tx, baseline, mode, changed))
            for mode in baseline.change
        }
        successor = _write(tx, replace(baseline, created_at=tx.at, replaces=baseline.number), members)
        reason = f"It replaces baseline {baseline.number}, which was made before {changed.number} changed."
        details = {"effective_from": format_time(successor.effective_from)}
        audit_change(tx, actor, audit.CARRY_FORWARD, successor, reason, details)


def effects_after(
    tx: Transaction, changed: Baseline, members: Mapping[str, Members]
) -> Iterator[tuple[Baseline, Effect]]:
    """Yield what each later baseline will do once it is made anew, if a change leaves these `members`."""
    for later in following(tx, changed):
        if before := {mode: members[mode] for mode in later.change if mode in members}:
            after = {
                mode: _applied(tx, later, mode, held, _still_added(tx, later, mode, changed))
                for mode, held in before.items()
            }
            members = {**members, **after}
            yield later, Effect(before, after)


def objection_to(tx: Transaction, product: Product) -> str | None:
    """Return why no new baseline may add this version, if its bytes are withdrawn or expired."""
    if removal := removals.of(tx, product.id):
        return removal_message(removal)
    same_files = [
        version
        for version, other in products.versions_of(tx, product.id).items()
        if content_key(replace(other, kind=product.kind)) == content_key(product)
    ]
    if removals.history(tx, same_files[-1:]):
        return f"These bytes of {product.name} were withdrawn, and corrected since. Pin the correction."
    return None


def as_current(tx: Transaction, versions: Members) -> dict[int, Product]:
    """Return these versions, each exchanged for its product's current one if that has the same bytes."""
    current = products.by_id(tx, {product.id for product in versions.values()})
    by_content = {content_key(product): (version, product) for version, product in current.items()}
    return dict(by_content.get(content_key(item[1]), item) for item in versions.items())


def owner(campaign: str | None) -> str:
    """Name the owner of a line of baselines, for a message."""
    return f"campaign {campaign}" if campaign else "operations"


def content_keys(members: Members) -> set[ContentKey]:
    """Return the `content_key` of each member."""
    return set(map(content_key, members.values()))


def _still_added(tx: Transaction, scheduled: Baseline, mode: str, changed: Baseline) -> Members:
    """Return what a scheduled baseline adds after a change.

    Its edit goes on naming a product that is withdrawn, so that a reinstatement can schedule it again.
    """
    allowed = content_keys(baselines.members(tx, scheduled, mode))
    if edit := changed.change.get(mode):
        if changed.action == WITHDRAW:
            allowed -= content_keys(products.by_version(tx, edit.removed))
        elif changed.action == REINSTATE:
            allowed |= content_keys(products.by_version(tx, edit.added))
    named = products.by_version(tx, scheduled.change[mode].added)
    return as_current(tx, {n: product for n, product in named.items() if content_key(product) in allowed})


def _edited(tx: Transaction, draft: Baseline, mode: str, added: Members) -> Members:
    """Return what a mode holds by a draft's time, with `added` and without what the draft removes."""
    return _applied(tx, draft, mode, baselines.members(tx, _preceding(tx, draft, mode), mode), added)


def _applied(tx: Transaction, draft: Baseline, mode: str, before: Members, added: Members) -> Members:
    gone = content_keys(products.by_version(tx, draft.change[mode].removed))
    return apply_edit(before, added, [n for n, product in before.items() if content_key(product) in gone])


def _preceding(tx: Transaction, draft: Baseline, mode: str) -> Baseline | None:
    return baselines.active(tx, draft.mission, mode, draft.effective_from, campaign=draft.campaign)


def _write(tx: Transaction, draft: Baseline, members: Mapping[str, Members]) -> Baseline:
    before = {mode: _preceding(tx, draft, mode) for mode in draft.change}
    previous = {mode: baseline.number if baseline else None for mode, baseline in before.items()}
    return replace(draft, number=baselines.add(tx, draft, members, previous))
