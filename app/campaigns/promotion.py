"""Make the changes of a campaign's tables in operations too, as one baseline."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from auxstage.baselines import activation, writing
from auxstage.baselines.activation import BaselineChange
from auxstage.baselines.effects import Effect
from auxstage.baselines.history import History
from auxstage.catalog import audit, baselines, products
from auxstage.catalog.baselines import Baseline
from auxstage.catalog.campaigns import Campaign
from auxstage.catalog.database import Transaction
from auxstage.catalog.named_files import NamedFile
from auxstage.catalog.previews import digest_of
from auxstage.errors import ConflictError, QueryError
from auxstage.selection import phrases
from auxstage.selection.baselines import Edit, Members, apply_edit, baseline_key, content_key
from auxstage.selection.products import Kind, Product
from auxstage.selection.times import format_time
from auxstage.selection.windows import to_micros


class Promotion(NamedTuple):
    """What a promotion would do. The products are by mode."""

    campaign: Campaign
    draft: Baseline
    before: Mapping[str, Members]
    after: Mapping[str, Members]
    of_campaign: Mapping[str, Members]
    """What the campaign holds. Where `after` differs from it, the promotion leaves operations alone."""
    warnings: list[str]

    @property
    def effect(self) -> Effect:
        """Return what it does to the baselines of operations."""
        return Effect(self.before, self.after)

    @property
    def files(self) -> list[NamedFile]:
        """Name the files that leave and enter the baselines of operations, each with its modes."""
        return self.effect.files()

    @property
    def digest(self) -> str:
        """Return the digest of what it would do, and when. Tables of other types do not count."""
        draft = self.draft
        scheduled_for = draft.effective_from if draft.effective_from > draft.created_at else None
        return digest_of(self.campaign.name, scheduled_for, self.effect.facts(), self.warnings)


def plan(tx: Transaction, campaign: Campaign, request: BaselineChange) -> Promotion:
    """Work out a promotion to the request's modes, by default the campaign's, or say why there is none.

    Only the tables that the campaign changed go over, so all else that operations changed meanwhile stays.
    """
    request = replace(request, modes=request.modes or [campaign.mode])
    history = History(tx, campaign.mission, campaign.mode, campaign.name)
    first, held = history.members(campaign.baseline), history.members(history.active)
    added, dropped = _own_changes(history, first, held)
    for version, served in activation.check_tables(request.mission, added).items():
        if not set(request.modes) <= set(served):
            raise QueryError(
                f"{added[version].name} can serve only {', '.join(served)}. Leave out the other modes.",
                field="modes",
            )
    change, before, after = {}, {}, {}
    for mode in request.modes:
        before[mode] = activation.members_by_then(tx, request, mode)
        there = writing.content_keys(before[mode])
        coming = writing.as_current(tx, {n: p for n, p in added.items() if content_key(p) not in there})
        going = [
            n for n, table in before[mode].items() if content_key(table) in writing.content_keys(dropped)
        ]
        for objection in filter(None, (writing.objection_to(tx, table) for table in coming.values())):
            raise ConflictError(f"{objection} Or take it out of campaign {campaign.name} first.")
        after[mode] = apply_edit(before[mode], coming, going)
        if coming or going:
            change[mode] = Edit(sorted(coming), going)
    if not change:
        cause = "Operations have all its changes already" if added or dropped else "It has changed no table"
        raise ConflictError(f"Campaign {campaign.name} has nothing to promote. {cause}.")
    draft = activation.draft_of(tx, request, writing.PROMOTE, change)
    warnings = [*_overruled(first, before, after), *_replaced_later(tx, draft)]
    return Promotion(campaign, draft, before, after, dict.fromkeys(request.modes, held), warnings)


def promote(tx: Transaction, promotion: Promotion) -> Baseline:
    """Write the baseline of a promotion, with an audit entry for its campaign too."""
    baseline = writing.commit(tx, promotion.draft)
    details = {"baseline": baseline.number, "modes": list(baseline.change), "warnings": promotion.warnings}
    details["effective_from"] = format_time(baseline.effective_from)
    name = promotion.campaign.name
    audit.record(
        tx, baseline.actor, "campaign.promote", name, baseline.reason, details, files=promotion.files
    )
    return baseline


def announcement(campaign: Campaign, baseline: Baseline, now: datetime) -> str:
    """Return a sentence on the baseline that a promotion has just made."""
    modes = ", ".join(baseline.change)
    done = f"promoted to {modes}"
    if baseline.effective_from > now:
        done = f"scheduled to be {done} at {phrases.time(to_micros(baseline.effective_from))}"
    return f"The tables of campaign {campaign.name} are {done}, as baseline {baseline.number}."


def _own_changes(history: History, first: Members, held: Members) -> tuple[Members, Members]:
    """Return the tables that a campaign has added since its start, and those dropped without a successor.

    What a withdrawal alone has changed was not the campaign's choice, and does not count.
    """
    edits = (
        baseline.change[history.mode]
        for baseline in history.in_effect
        if baseline.campaign and baseline.action not in (writing.WITHDRAW, writing.REINSTATE)
    )
    chosen = (history.products[version] for edit in edits for version in (*edit.added, *edit.removed))
    keys = {baseline_key(product) for product in chosen if product.kind is Kind.SEMI_STATIC}
    at_first, filled = writing.content_keys(first), set(map(baseline_key, held.values()))
    return (
        {n: p for n, p in held.items() if baseline_key(p) in keys and content_key(p) not in at_first},
        {n: p for n, p in first.items() if baseline_key(p) in keys - filled},
    )


def _replaced_later(tx: Transaction, draft: Baseline) -> Iterator[str]:
    """Yield a warning for each change scheduled in operations that will replace a promoted table."""

    def keys_added(baseline: Baseline) -> set[object]:
        return {
            (mode, baseline_key(table))
            for mode, edit in baseline.change.items()
            for table in products.by_version(tx, edit.added).values()
        }

    promoted = keys_added(draft)
    for later in baselines.scheduled_after(tx, draft.mission, draft.effective_from):
        if promoted & keys_added(later):
            yield (
                f"Operations have scheduled a change for {format_time(later.effective_from)} that will"
                " replace a promoted table. `auxstage baseline list` shows it, and `auxstage baseline"
                " cancel` calls it off."
            )


def _overruled(first: Members, before: Mapping[str, Members], after: Mapping[str, Members]) -> list[str]:
    """Return a warning for each table that goes from operations, and that the campaign never started from."""
    at_first = writing.content_keys(first)
    modes_of: dict[Product, list[str]] = {}
    for mode, members in before.items():
        for version, table in members.items():
            if version not in after[mode] and content_key(table) not in at_first:
                modes_of.setdefault(table, []).append(mode)
    return [
        f"This replaces {table.name} in {' and '.join(modes)}, which the campaign did not start from:"
        " operations chose it on their own."
        for table, modes in modes_of.items()
    ]
