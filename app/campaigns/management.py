"""Start a campaign, change its baselines, move its moment forward, and close it."""

import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime

from auxstage.baselines.activation import BaselineChange
from auxstage.campaigns import effects, finding, kept_files, withdrawals
from auxstage.campaigns.finding import MAX_NAME_LENGTH
from auxstage.catalog import audit, baselines, campaigns
from auxstage.catalog.campaigns import Campaign
from auxstage.catalog.database import Transaction
from auxstage.catalog.named_files import FileChange
from auxstage.catalog.pending_change import PendingChange
from auxstage.deployment.deployment import Deployment
from auxstage.errors import ConflictError, QueryError
from auxstage.missions.packs import Mission
from auxstage.selection.times import OPEN_START, OPEN_STOP, format_time

# None of these ends or escapes a segment of a path.
_PUNCTUATION = "._-+:,()@&'#"


@dataclass(frozen=True, kw_only=True)
class NewCampaign:
    """What an operator asks for, as typed."""

    name: str
    mode: str
    reason: str
    mission: str | None = None
    start: datetime | None = None
    stop: datetime | None = None
    versions: Mapping[str, str] = field(default_factory=dict)
    frozen: bool = False


def start(
    deployment: Deployment, wanted: NewCampaign, actor: str, change: PendingChange | None = None
) -> Campaign:
    """Start a campaign from the baseline that is active in its mode."""
    name = _checked_name(wanted.name)
    if wanted.start and wanted.stop and wanted.stop <= wanted.start:
        raise QueryError("The period must stop after it starts. Correct start or stop.", field="stop")
    change = change or PendingChange()
    with change.write(deployment.catalog, "campaign.start") as tx:
        mission = deployment.packs.at(tx).named(wanted.mission)
        mode = mission.mode_named(wanted.mode)
        if other := campaigns.named(tx, name):
            state = "is closed, and keeps its name for replays" if other.closed_at else "exists already"
            raise ConflictError(f"Campaign {other.name} {state}. Choose another name.", field="name")
        active = baselines.active(tx, mission.name, mode)
        draft = Campaign(
            name=name,
            mission=mission.name,
            mode=mode,
            start=None if wanted.start == OPEN_START else wanted.start,
            stop=None if wanted.stop == OPEN_STOP else wanted.stop,
            versions=_checked_versions(mission, mode, wanted.versions),
            baseline=active.number if active else None,
            actor=actor,
            reason=wanted.reason,
            created_at=tx.at,
        )
        campaign = campaigns.add(tx, draft)
        details = {key: getattr(campaign, key) for key in ("mission", "mode", "versions", "baseline")}
        details |= {key: (at := getattr(campaign, key)) and format_time(at) for key in ("start", "stop")}
        details["frozen"] = wanted.frozen
        named = effects.held(tx, active, mode, FileChange.ADDED)
        audit.record(tx, actor, "campaign.start", name, wanted.reason, details, files=named)
        change.depends_on(mission.name, mode, campaign.baseline)
        return campaigns.freeze(tx, campaign, tx.at, actor, wanted.reason) if wanted.frozen else campaign


def change_in(tx: Transaction, name: str, change: BaselineChange) -> BaselineChange:
    """Return the same change for a campaign's baselines. Refuse a mission or mode that is not its own."""
    campaign = finding.find(tx, name)
    for mode in change.modes or [campaign.mode]:
        finding.check_own(campaign, change.mission.name, mode)
    return replace(change, modes=[campaign.mode], campaign=campaign.name)


def advance(
    deployment: Deployment,
    name: str,
    to: datetime | None,
    actor: str,
    reason: str,
    change: PendingChange | None = None,
) -> Campaign:
    """Move the moment of a frozen campaign forward, by default to now."""
    change, moved = change or PendingChange(), effects.ViewChange(deployment)
    # Readers wait for a write, so most products are read before it.
    with change.seen.still_possible(), deployment.catalog.read() as tx:
        moved.files(tx, finding.find(tx, name), min(to or tx.at, tx.at))
    with change.write(deployment.catalog, "campaign.advance") as tx:
        campaign, to = finding.find(tx, name), to or tx.at
        if not (before := campaign.frozen_at):
            raise ConflictError(
                f"Campaign {campaign.name} is not frozen, so it sees the latest products already."
            )
        if not before < to <= tx.at:
            raise QueryError(
                f"Campaign {campaign.name} is frozen at {format_time(before)}, and only moves forward. Give"
                f" a time after that and up to now, {format_time(tx.at)}, or none.",
                field="to",
            )
        kept_files.check_bytes_left(deployment, tx, campaign, to)
        named = moved.files(tx, campaign, to)
        campaign = campaigns.freeze(tx, campaign, to, actor, reason)
        details = {"from": format_time(before), "to": format_time(to)}
        audit.record(tx, actor, "campaign.advance", campaign.name, reason, details, files=named)
        change.depends_on(campaign.name, before)
        withdrawals.advanced(deployment, tx, campaign)
        return campaign


def close(
    deployment: Deployment, name: str, actor: str, reason: str, change: PendingChange | None = None
) -> Campaign:
    """End a campaign, and call off its scheduled baselines. Its earlier answers still replay."""
    change, kept = change or PendingChange(), kept_files.kept_versions(deployment, {})
    with change.write(deployment.catalog, "campaign.close") as tx:
        campaign = finding.find(tx, name)
        scheduled = baselines.scheduled_after(tx, campaign.mission, tx.at, campaign.name)
        named, change.warnings = effects.of_closing(tx, campaign, scheduled, kept.values())
        for baseline in scheduled:
            baselines.cancel(tx, baseline.number)
        details = {"cancelled": [baseline.number for baseline in scheduled]}
        audit.record(tx, actor, "campaign.close", campaign.name, reason, details, files=named)
        change.depends_on(campaign.name, campaign.frozen_at)
        return campaigns.close(tx, campaign, actor, reason)


def _checked_name(given: str) -> str:
    """Return a new campaign's name without outer spaces, or say what is wrong with it."""
    name = unicodedata.normalize("NFC", given.strip(" "))
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        raise QueryError(
            f"A campaign's name has 1 to {MAX_NAME_LENGTH} characters, and this has {len(name):,}. Choose"
            " another.",
            field="name",
        )
    allowed = f" {_PUNCTUATION}"
    odd = [c for c in name if not (c.isalnum() or c in allowed or unicodedata.category(c).startswith("M"))]
    if odd or not name[0].isalnum():
        fault = f"hold {odd[0]!r}" if odd else f"begin with {name[0]!r}"
        raise QueryError(
            f"A campaign's name cannot {fault}. Begin with a letter or digit, and use only those, spaces and"
            f" {' '.join(_PUNCTUATION)}",
            field="name",
        )
    return name


def _checked_versions(mission: Mission, mode: str, given: Mapping[str, str]) -> dict[str, str]:
    """Return the versions by processor, both in their declared form. Each must run in the mode."""
    versions: dict[str, str] = {}
    for processor, version in given.items():
        name = mission.rule_set(processor, mode, version).processor
        if name in versions:
            raise QueryError(f"versions names {name} twice. Give one version of each processor.")
        versions[name] = mission.version_named(name, version)
    return versions
