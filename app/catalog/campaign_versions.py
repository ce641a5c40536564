"""What campaigns ask about product versions: when each was current, and which their baselines hold."""

from collections.abc import Collection
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import and_, or_, select

from auxstage.catalog.campaigns import Campaign
from auxstage.catalog.database import Transaction
from auxstage.catalog.tables import baseline_members, baselines, files, version_files
from auxstage.catalog.tables import product_versions as versions
from auxstage.selection.products import Kind
from auxstage.selection.times import OPEN_STOP


class Lifetime(NamedTuple):
    """When a version was current: from `since`, and before `until`."""

    since: datetime
    until: datetime

    def includes(self, moment: datetime) -> bool:
        """Return whether the version was current at a moment."""
        return self.since <= moment < self.until


def lifetimes(tx: Transaction, numbers: Collection[int]) -> dict[int, Lifetime]:
    """Return when each of these versions was current."""
    query = select(*versions.c["number", "known_from", "known_until"]).where(versions.c.number.in_(numbers))
    return {n: Lifetime(since, until or OPEN_STOP) for n, since, until in tx.connection.execute(query)}


def ended_and_begun(
    tx: Transaction, mission: str, type_: str, earlier: datetime, later: datetime
) -> tuple[list[int], list[int]]:
    """Return the versions of a type that are current only at the earlier moment, and only at the later."""
    of_type = select(versions.c.number).filter_by(mission=mission, type=type_)
    since, until = versions.c.known_from, versions.c.known_until
    ended = of_type.where(until > earlier, until <= later, since <= earlier)
    begun = of_type.where(since > earlier, since <= later, or_(until.is_(None), until > later))
    return list(tx.connection.execute(ended).scalars()), list(tx.connection.execute(begun).scalars())


def in_baselines(tx: Transaction, campaign: Campaign) -> set[int]:
    """Return the versions that a campaign's baselines hold, held or will hold, from its first one on.

    The pins from before that count too, as one of them returns if the pin that replaced it is withdrawn.
    """
    is_earlier = baselines.c.campaign.is_(None), baselines.c.effective_from <= campaign.created_at
    was_pinned = and_(
        *is_earlier, baselines.c.mission == campaign.mission, versions.c.kind != Kind.SEMI_STATIC
    )
    is_its = or_(baselines.c.campaign == campaign.name, baselines.c.number == campaign.baseline, was_pinned)
    query = (
        select(baseline_members.c.version).join_from(baseline_members, baselines).join(versions).where(is_its)
    )
    query = query.where(baseline_members.c.mode == campaign.mode, baselines.c.cancelled_at.is_(None))
    return set(tx.connection.execute(query).scalars())


def holding(tx: Transaction, file_numbers: Collection[int]) -> dict[int, set[int]]:
    """Return the versions that hold any of these files, each with those that it holds."""
    found: dict[int, set[int]] = {}
    query = select(*version_files.c["version", "file"]).where(version_files.c.file.in_(file_numbers))
    for version, file in tx.connection.execute(query):
        found.setdefault(version, set()).add(file)
    return found


def file_numbers(tx: Transaction, version: int, names: Collection[str]) -> list[int]:
    """Return the numbers of a version's files with these names."""
    query = select(files.c.number).join_from(version_files, files).where(version_files.c.version == version)
    return list(tx.connection.execute(query.where(files.c.name.in_(names))).scalars())


def without_bytes(tx: Transaction, moment: datetime) -> set[int]:
    """Return the versions that were current at a moment, and of which a file has been purged since."""
    query = select(versions.c.number).join_from(versions, version_files).join(files)
    was_current = versions.c.known_from <= moment, versions.c.known_until > moment
    return set(tx.connection.execute(query.where(*was_current, files.c.purged_at.is_not(None))).scalars())
