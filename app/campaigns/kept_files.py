"""Find the files that retention keeps for campaigns. Their products expire in operations as ever."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from auxstage.campaigns import scope
from auxstage.catalog import campaign_versions, campaigns, idle_files, products
from auxstage.catalog.campaigns import Campaign
from auxstage.catalog.database import Transaction
from auxstage.deployment.deployment import Deployment
from auxstage.errors import ConflictError
from auxstage.selection.baselines import Members
from auxstage.selection.products import File, Product
from auxstage.selection.times import format_time

_FILES_PER_READ = 500


class KeptVersion(NamedTuple):
    """A version whose bytes stay for campaigns alone. Its product has only the files for which that holds."""

    product: Product
    campaigns: set[str]


def kept_for_campaigns(
    deployment: Deployment, tx: Transaction, numbers: Collection[int], since: datetime
) -> set[int]:
    """Return those of these files that a campaign can be given, or could be at some time after `since`."""
    if not numbers or not (open_ones := campaigns.open_after(tx, since)):
        return set()
    files_of = campaign_versions.holding(tx, numbers)
    holders = products.by_version(tx, files_of)
    given = (_kept_among(deployment, tx, campaign, holders, since) for campaign in open_ones)
    return {file for versions in given for version in versions for file in files_of[version]}


def kept_versions(deployment: Deployment, expiring: Mapping[int, Sequence[File]]) -> dict[int, KeptVersion]:
    """Return the versions with files that only open campaigns need, once the `expiring` ones have expired."""
    with deployment.catalog.read() as tx:
        if not (open_ones := campaigns.open_after(tx, tx.at)):
            return {}
        names = {version: [file.name for file in files] for version, files in expiring.items() if files}
        leaving = {n for each in names.items() for n in campaign_versions.file_numbers(tx, *each)}
        numbers = sorted(leaving.union(idle_files.since(tx, tx.at)))
    found: dict[int, KeptVersion] = {}
    for first in range(0, len(numbers), _FILES_PER_READ):
        batch = set(numbers[first : first + _FILES_PER_READ])
        with deployment.catalog.read() as tx:
            batch -= (idle_files.in_use(tx, batch) | idle_files.restorable(tx, batch)) - leaving
            stored = {idle.number: idle.file for idle in idle_files.read(tx, batch) if not idle.is_purged}
            files_of = campaign_versions.holding(tx, stored)
            holders = products.by_version(tx, files_of)
            for campaign in open_ones:
                for version in _kept_among(deployment, tx, campaign, holders, tx.at):
                    earlier = found.get(version, KeptVersion(replace(holders[version], files=()), set()))
                    files = dict.fromkeys((*earlier.product.files, *(stored[n] for n in files_of[version])))
                    found[version] = KeptVersion(
                        replace(earlier.product, files=tuple(files)), earlier.campaigns | {campaign.name}
                    )
    return found


def _kept_among(
    deployment: Deployment, tx: Transaction, campaign: Campaign, among: Members, since: datetime
) -> set[int]:
    """Return the versions whose bytes a campaign keeps. If it is not frozen, only its baselines keep any."""
    if campaign.freezes:
        return scope.given_among(deployment, tx, campaign, among, since)
    return campaign_versions.in_baselines(tx, campaign) & among.keys()


def check_bytes_left(deployment: Deployment, tx: Transaction, campaign: Campaign, moment: datetime) -> None:
    """Refuse a moment at which a campaign would be given files whose bytes are deleted by now."""
    is_in_scope = scope.scope_at(deployment, tx, campaign, moment)
    gone = products.by_version(tx, campaign_versions.without_bytes(tx, moment)).values()
    if lacking := next(filter(is_in_scope, gone), None):
        raise ConflictError(
            f"At {format_time(moment)} campaign {campaign.name} would be given {lacking.name}, whose bytes"
            " have been deleted since. Give a later time, or none."
        )
