"""Name the files that a campaign gains or loses when it starts, is advanced or is closed."""

from collections.abc import Collection, Sequence
from datetime import datetime
from operator import attrgetter

from auxstage.campaigns import scope
from auxstage.campaigns.kept_files import KeptVersion
from auxstage.catalog import baselines, campaign_versions, named_files, products
from auxstage.catalog.baselines import Baseline
from auxstage.catalog.campaigns import Campaign
from auxstage.catalog.database import Transaction
from auxstage.catalog.named_files import FileChange, NamedFile
from auxstage.deployment.deployment import Deployment
from auxstage.selection.products import Product
from auxstage.selection.times import format_time

_VERSIONS_PER_QUERY = 5000


def held(tx: Transaction, baseline: Baseline | None, mode: str, change: FileChange) -> list[NamedFile]:
    """Name the files that a baseline holds in a mode."""
    members = sorted(baselines.members(tx, baseline, mode).values(), key=attrgetter("name"))
    return named_files.of_products(change, members, [mode])


class ViewChange:
    """Finds the dynamic files that leave and enter a frozen campaign's view when its moment moves.

    It keeps the versions that it has read, which never change, so asking again is quick.
    """

    def __init__(self, deployment: Deployment) -> None:
        self._deployment = deployment
        self._versions: dict[int, Product] = {}

    def files(self, tx: Transaction, campaign: Campaign, to: datetime) -> list[NamedFile]:
        """Name the files that only one of the campaign's moment and `to` has, within its scope."""
        mission = self._deployment.packs.at(tx).by_name.get(campaign.mission)
        if not (mission and (moment := campaign.frozen_at)):
            return []
        ended, begun = list[int](), list[int]()
        for type_, declared in mission.selectable.items():
            if not declared.semi_static:
                owner = mission.owner_of(type_).name
                of_type = campaign_versions.ended_and_begun(tx, owner, type_, moment, to)
                ended += of_type[0]
                begun += of_type[1]
        had, has = (scope.scope_at(self._deployment, tx, campaign, at) for at in (moment, to))
        return named_files.between(filter(had, self._read(tx, ended)), filter(has, self._read(tx, begun)))

    def _read(self, tx: Transaction, numbers: Sequence[int]) -> list[Product]:
        unread = [number for number in numbers if number not in self._versions]
        for first in range(0, len(unread), _VERSIONS_PER_QUERY):
            self._versions |= products.by_version(tx, unread[first : first + _VERSIONS_PER_QUERY])
        return [self._versions[number] for number in numbers]


def of_closing(
    tx: Transaction, campaign: Campaign, scheduled: Sequence[Baseline], kept: Collection[KeptVersion]
) -> tuple[list[NamedFile], list[str]]:
    """Name the files that closing a campaign lets go, and warn of what cannot be had back.

    First come those whose bytes stay for it alone, then its tables and pins, and then those it had scheduled.
    """
    for_others = {file for it in kept if it.campaigns != {campaign.name} for file in it.product.files}
    alone = {file: it.product.id for it in kept for file in it.product.files if file not in for_others}
    named = [
        NamedFile.of(FileChange.RELEASED, file, alone[file]) for file in sorted(alone, key=attrgetter("name"))
    ]
    warnings = []
    if alone:
        which = "the first file" if len(alone) == 1 else f"the first {len(alone):,} files"
        warnings.append(f"Only this campaign keeps the bytes of {which}. Retention may then delete them.")
    active = baselines.active(tx, campaign.mission, campaign.mode, campaign=campaign.name)
    named += held(tx, active, campaign.mode, FileChange.RELEASED)
    for baseline in scheduled:
        added = products.by_version(tx, baseline.change[campaign.mode].added).values()
        named += named_files.of_products(FileChange.REMOVED, added, [campaign.mode])
        warnings.append(
            f"Its change that is scheduled for {format_time(baseline.effective_from)} is called off."
        )
    return named, warnings
