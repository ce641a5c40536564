"""The rules and the catalog as operations see them, or as one campaign does."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import cached_property

from auxstage.campaigns import finding, scope
from auxstage.catalog.campaigns import Campaign, Notice, file_key
from auxstage.catalog.changes import earlier
from auxstage.catalog.database import Transaction
from auxstage.deployment.deployment import Deployment
from auxstage.errors import QueryError
from auxstage.missions.packs import Mission
from auxstage.selection.products import Product
from auxstage.selection.rules import RuleSet
from auxstage.selection.snapshot import CatalogSnapshot
from auxstage.selection.times import format_time


class View:
    """What the operations of a mission see at the moment of a read."""

    campaign: Campaign | None = None

    def __init__(self, deployment: Deployment, tx: Transaction, mission: Mission) -> None:
        self._cache, self._tx, self.mission = deployment.cache, tx, mission

    @property
    def campaign_name(self) -> str | None:
        """Return the name of the campaign, or None for operations."""
        return self.campaign.name if self.campaign else None

    def mode_named(self, mode: str | None) -> str | None:
        """Return the declared spelling of a mode, if one is given."""
        return None if mode is None else self.mission.mode_named(mode)

    def version_of(self, processor: str, version: str | None = None) -> str | None:
        """Return the version of a processor whose inputs count, in the form 01.03.02. None is the newest."""
        return None if version is None else self.mission.version_named(processor, version)

    def rule_set(self, processor: str, mode: str | None = None, version: str | None = None) -> RuleSet:
        """Return the inputs of a processor in a mode and version, all as typed, or raise `QueryError`."""
        if mode is None:
            raise QueryError("The parameter mode is missing. Give it, or a campaign.")
        return self.mission.rule_set(processor, mode, version)

    def snapshot(self, mode: str | None = None, classes: Sequence[str] | None = None) -> CatalogSnapshot:
        """Return what there is to choose from. By default, a rule takes the classes that a processor's do."""
        classes = self.mission.file_classes[:1] if classes is None else classes
        return self._cache.snapshot(self._tx, self.mission, self.mode_named(mode), classes, self.campaign)

    def warnings(self, products: Iterable[Product]) -> list[str]:
        """Return a warning for each of these selected products that is withdrawn. Operations get none."""
        return []

    def period_warnings(self, start: datetime, stop: datetime) -> list[str]:
        """Return a warning if the bytes of what is selected for this time may be gone."""
        return []


class CampaignView(View):
    """What a campaign sees: its own baseline, and if it is frozen, all else as of its moment."""

    campaign: Campaign

    def __init__(self, deployment: Deployment, tx: Transaction, campaign: Campaign) -> None:
        missions = deployment.packs.at(earlier(tx, campaign.frozen_at))
        super().__init__(deployment, tx, missions.named(campaign.mission))
        self.campaign = campaign

    def mode_named(self, mode: str | None) -> str:
        """Return the campaign's mode, and refuse any other."""
        finding.check_own(self.campaign, mode=mode)
        return self.campaign.mode

    def version_of(self, processor: str, version: str | None = None) -> str | None:
        """Return the version that is given, or else the campaign's version of the processor."""
        if version is None and self.campaign.versions:
            return self.campaign.versions.get(self.mission.processor_named(processor))
        return super().version_of(processor, version)

    def rule_set(self, processor: str, mode: str | None = None, version: str | None = None) -> RuleSet:
        """Return the inputs of a processor in the campaign's mode, and by default in its version."""
        return self.mission.rule_set(processor, self.mode_named(mode), self.version_of(processor, version))

    def notices(self) -> list[Notice]:
        """Return the withdrawals in force that the campaign does not see, as they came after its moment."""
        if not (moment := self.campaign.frozen_at):
            return []
        reported = self._cache.notices(self._tx, self.campaign)
        return [notice for notice in reported if notice.at > moment and notice.is_in_force_at(self._tx.at)]

    def warnings(self, products: Iterable[Product]) -> list[str]:
        """Return a warning for each of these selected products that was withdrawn after the moment."""
        if not (by_product := self._notices_by_product):
            return []
        concerned = dict.fromkeys(
            notice
            for product in products
            for notice in by_product.get(product.id, ())
            if not notice.files.isdisjoint(map(file_key, product.files))
        )
        return [
            f"{_describe(notice)} Campaign {self.campaign.name} is frozen before that, and is still given it."
            " To do without it, run `auxstage campaign advance`."
            for notice in concerned
        ]

    def period_warnings(self, start: datetime, stop: datetime) -> list[str]:
        """Return a warning if a frozen campaign is asked for a time that lies outside its period."""
        own = self.campaign
        if own.freezes and not scope.is_in_period(own, self.mission, start, stop):
            return [
                f"This reaches outside the period of campaign {own.name}, so retention may delete the bytes"
                " of its files."
            ]
        return []

    @cached_property
    def _notices_by_product(self) -> dict[str, list[Notice]]:
        found: dict[str, list[Notice]] = {}
        for notice in self.notices():
            found.setdefault(notice.product_id, []).append(notice)
        return found


def _describe(notice: Notice) -> str:
    """Say what was withdrawn, when, by whom and why."""
    subject = notice.product_name
    if notice.delivery:
        subject = f"The delivery {notice.delivery}, which brought data of {subject},"
    return f"{subject} was withdrawn at {format_time(notice.at)} by {notice.actor} ({notice.reason})."


def campaign_view(
    deployment: Deployment, tx: Transaction, name: str, closed_too: bool = False
) -> CampaignView:
    """Return what a campaign sees at the moment of a read. Refuse an unknown or closed one."""
    campaign = finding.checked(tx, name, deployment.cache.campaign(tx, name), closed_too)
    return CampaignView(deployment, tx, campaign)


def view_of(
    deployment: Deployment,
    tx: Transaction,
    mission: str | None,
    campaign: str | None,
    closed_too: bool = False,
) -> View:
    """Return the view of a campaign, or without one that of a mission's operations."""
    if campaign is None:
        return View(deployment, tx, deployment.packs.at(tx).named(mission))
    view = campaign_view(deployment, tx, campaign, closed_too)
    finding.check_own(view.campaign, mission=mission)
    return view
