"""Work out the change that a request for approval describes. Asking, showing and approving all do that."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from auxstage.baselines import proposals, writing
from auxstage.baselines.activation import BaselineChange
from auxstage.campaigns import finding, promotion
from auxstage.catalog import deliveries, retries
from auxstage.catalog.approvals import Action, Preview
from auxstage.catalog.baselines import Baseline
from auxstage.catalog.database import Transaction
from auxstage.catalog.named_files import FileChange
from auxstage.deployment.deployment import Deployment
from auxstage.selection.times import format_time, parse_time

Request = Mapping[str, Any]


@dataclass(frozen=True)
class BaselinePlan:
    """A change to the baselines, worked out in one transaction."""

    preview: Preview
    commit: Callable[[], Baseline]


def request_of(change: BaselineChange, **subject: object) -> dict[str, Any]:
    """Return a change to the baselines as a request stores it. Its subject is `products` or `campaign`."""
    at = format_time(change.at) if change.at else None
    asked = {"mission": change.mission.name, "modes": list(change.modes), "at": at}
    return {**asked, "reason": change.reason, **subject}


def preview_of(deployment: Deployment, tx: Transaction, action: Action, request: Request) -> Preview:
    """Return what a request would do now. Raise `QueryError` if it cannot be done."""
    if action is Action.RETRY:
        return _preview_of_retry(tx, request)
    return plan_baseline(deployment, tx, action, request, actor="").preview


def plan_baseline(
    deployment: Deployment, tx: Transaction, action: Action, request: Request, actor: str
) -> BaselinePlan:
    """Work out an activation, a pin or a promotion. The baseline will name `actor` as its maker."""
    at: datetime | None = parse_time(request["at"]) if request["at"] else None
    mission = deployment.packs.at(tx).mission_of(request["mission"])
    change = BaselineChange(mission, actor, request["reason"], request["modes"], at)
    if action is Action.PROMOTE:
        plan = promotion.plan(tx, finding.find(tx, request["campaign"]), change)
        preview = Preview(plan.digest, tuple(plan.files), tuple(plan.warnings))
        return BaselinePlan(preview, lambda: promotion.promote(tx, plan))
    proposal = proposals.to_change(tx, change, action, request["products"])
    later = tuple(
        f"A change to the same types is scheduled for {format_time(baseline.effective_from)}, by"
        f" {baseline.actor}. It still takes effect."
        for baseline, _ in proposal.scheduled
    )
    preview = Preview(proposal.digest, tuple(proposal.effect.files()), later)
    return BaselinePlan(preview, lambda: writing.commit(tx, proposal.baseline))


def _preview_of_retry(tx: Transaction, request: Request) -> Preview:
    earlier = deliveries.require(tx, request["delivery"])
    digest = retries.digest_of(retries.attempts_at(tx, earlier))
    file = replace(earlier.named(FileChange.RETRIED), sha256=request["sha256"], size=request["size"])
    warnings = [f"It was refused: {earlier.reason}"]
    if earlier.sha256 not in (None, file.sha256):
        warnings.append("Its file in the quarantine has been changed since it was refused.")
    return Preview(digest, (file,), tuple(warnings))
