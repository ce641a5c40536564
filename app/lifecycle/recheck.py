"""Tell whether the files of an earlier answer have been withdrawn or corrected since."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from typing import Literal, NamedTuple

from auxstage.campaigns.view import CampaignView
from auxstage.catalog import (
    baselines,
    deliveries,
    delivery_withdrawals,
    files,
    forecasts,
    products,
    removals,
    shortened_files,
)
from auxstage.catalog.campaigns import Campaign, Notice
from auxstage.catalog.changes import earlier
from auxstage.catalog.database import Transaction
from auxstage.catalog.delivery_withdrawals import DeliveryWithdrawal
from auxstage.catalog.forecasts import Run
from auxstage.catalog.removals import Removal
from auxstage.forecasts.run_record import RunRecord
from auxstage.missions.packs import Missions
from auxstage.selection.products import File, Kind, Product


class ListedFile(NamedTuple):
    """A file as an answer listed it."""

    product: str
    """The id of its product."""
    name: str
    sha256: str | None

    def among(self, product: Product) -> File | None:
        """Return the product's file of this name, unless a checksum shows that it has other bytes."""
        namesakes = (file for file in product.files if file.name == self.name)
        return next((f for f in namesakes if not self.sha256 or f.sha256 in (None, self.sha256)), None)

    def is_in(self, notice: Notice) -> bool:
        """Return whether it is one of the files whose withdrawal was reported to a campaign."""
        marks = (mark for name, mark in notice.files if name == self.name)
        return notice.product_id == self.product and any(self.sha256 in (None, mark) for mark in marks)


class Withdrawal(NamedTuple):
    """When a file was withdrawn, by whom and why."""

    at: datetime
    actor: str
    reason: str
    delivery: str | None = None
    """The id of the delivery with which it went, if it did."""


class Finding(NamedTuple):
    """What speaks against using a file."""

    file: ListedFile
    state: Literal["withdrawn", "corrected", "unknown"]
    withdrawal: Withdrawal | None = None


def recheck(
    tx: Transaction, missions: Missions, listed: Iterable[ListedFile], campaign: Campaign | None = None
) -> Iterator[Finding]:
    """Yield a finding for each file that is withdrawn, corrected or unknown. Age alone gives none.

    With a campaign, a table counts as corrected if the correction is active there.
    """
    listed = list(dict.fromkeys(listed))
    current = {product.id: product for product in products.by_id(tx, {f.product for f in listed}).values()}
    check = _Check(tx, missions, campaign)
    for file in listed:
        product = current.get(file.product)
        if not (product and file.among(product)):
            yield from filter(None, [check.finding_on(file)])
        elif product.kind is Kind.SEMI_STATIC and check.has_active_correction(file, product):
            yield Finding(file, "corrected")


def recheck_in(
    view: CampaignView, tx: Transaction, missions: Missions, listed: Iterable[ListedFile]
) -> Iterator[Finding]:
    """Do as `recheck` for a campaign, where a file that it is still given does not count as corrected."""
    listed, campaign = list(dict.fromkeys(listed)), view.campaign
    findings = {finding.file: finding for finding in recheck(tx, missions, listed, campaign)}
    notices = view.notices()
    given = baselines.active_members(tx, campaign.mission, [campaign.mode], campaign.name)
    given |= products.by_id(earlier(tx, campaign.frozen_at), {file.product for file in findings})
    for file in listed:
        if notice := next((each for each in notices if file.is_in(each)), None):
            yield Finding(
                file, "withdrawn", Withdrawal(notice.at, notice.actor, notice.reason, notice.delivery)
            )
        elif finding := findings.get(file):
            sources = shortened_files.sources_of(tx, file.sha256, file.name)
            forms = [file, *(ListedFile(file.product, each.name, each.sha256) for each in sources)]
            own = (p for p in given.values() if p.id == file.product and p.kind is not Kind.SEMI_STATIC)
            if finding.state != "corrected" or not any(form.among(p) for p in own for form in forms):
                yield finding


class _Check:
    """Follows files through the versions that held them. It reads each run and baseline once."""

    def __init__(self, tx: Transaction, missions: Missions, campaign: Campaign | None) -> None:
        self._tx, self._missions, self._campaign = tx, missions, campaign
        self._runs: dict[Run, RunRecord] = {}
        self._active: dict[str, dict[int, Product]] = {}

    def finding_on(self, file: ListedFile) -> Finding | None:
        """Judge a file by the versions that hold or held it."""
        tx = self._tx
        own = {n: p for n, p in products.versions_of(tx, file.product).items() if file.among(p)}
        # A step can pass to another product of its run, and a registered file can be delivered.
        holders = own | products.by_version(tx, files.versions_holding(tx, file.sha256, file.name))
        if not holders:
            return self._finding_on_copy(file)
        if own and (withdrawal := self._withdrawal_by_name(max(own))):
            return Finding(file, "withdrawn", withdrawal)
        if holders.keys() & products.by_id(tx, {product.id for product in holders.values()}).keys():
            return None
        if withdrawal := self._withdrawal_by_name(max(holders)) or self._withdrawal_with(file, holders):
            return Finding(file, "withdrawn", withdrawal)
        return Finding(file, "corrected") if self._is_corrected(file, holders[max(holders)]) else None

    def has_active_correction(self, file: ListedFile, table: Product) -> bool:
        """Return whether a table has given way to later bytes of its name. It stays current beside them."""
        if table.mission not in self._active:
            mission = self._missions.by_name.get(table.mission)
            modes, line = mission.modes if mission else (), None
            if self._campaign:
                modes, line = (self._campaign.mode,), self._campaign.name
            self._active[table.mission] = baselines.active_members(self._tx, table.mission, modes, line)
        namesakes = {n: other for n, other in self._active[table.mission].items() if other.name == table.name}
        if not namesakes or any(map(file.among, namesakes.values())):
            return False
        return max(namesakes) > min(products.versions_of(self._tx, table.id))

    def _finding_on_copy(self, file: ListedFile) -> Finding | None:
        """Judge a shortened copy by its sources. If one of them is good, so is the copy."""
        sources = shortened_files.sources_of(self._tx, file.sha256, file.name)
        found = [self.finding_on(ListedFile(file.product, each.name, each.sha256)) for each in sources]
        if not found:
            return Finding(file, "unknown")
        return found[-1]._replace(file=file) if found[-1] and all(found) else None

    def _withdrawal_by_name(self, version: int) -> Withdrawal | None:
        """Return the withdrawal that ended a version, even if it has expired or been corrected since."""
        found = [removal for removal in self._withdrawals(version) if not removal.delivery]
        return Withdrawal(found[-1].at, found[-1].actor, found[-1].reason) if found else None

    def _withdrawal_with(self, file: ListedFile, holders: Mapping[int, Product]) -> Withdrawal | None:
        """Return the withdrawal of the delivery without which the file, or its product, would not exist."""
        tx, ended = self._tx, self._withdrawals(max(holders))
        ended_by = (deliveries.get(tx, removal.delivery).number for removal in ended if removal.delivery)
        if not (why := self._withdrawn_source(file, holders) or self._first_in_force(ended_by)):
            return None
        return Withdrawal(why.known_from, why.actor, why.reason, deliveries.by_number(tx, why.named).id)

    def _withdrawn_source(
        self, file: ListedFile, holders: Mapping[int, Product]
    ) -> DeliveryWithdrawal | None:
        tx, product = self._tx, holders[max(holders)]
        if product.kind is Kind.ASSEMBLED:
            if (run := forecasts.run_of(tx, product)) not in self._runs:
                self._runs[run] = RunRecord.read(tx, run, self._missions.by_name.get(run.mission))
            alone = tuple(held for held in product.files if held.name == file.name)
            return self._runs[run].withdrawal_in(replace(product, files=alone))
        if products.first_deliveries(tx, holders):
            return None
        return self._first_in_force(products.first_deliveries(tx, holders, withdrawn_too=True).values())

    def _first_in_force(self, numbers: Iterable[int]) -> DeliveryWithdrawal | None:
        return next(filter(None, (delivery_withdrawals.of(self._tx, number) for number in numbers)), None)

    def _withdrawals(self, version: int) -> list[Removal]:
        return [removal for removal in removals.history(self._tx, [version]) if removal.how == "withdrawn"]

    def _is_corrected(self, file: ListedFile, product: Product) -> bool:
        """Return whether a current product of the same issue has other bytes under the file's name."""
        issue = {key: getattr(product, key) for key in ("mission", "type", "file_class", "generated_at")}
        return any(
            other.origin == product.origin and held.name == file.name and not file.among(other)
            for other in products.search(self._tx, products.Search(**issue)).values()
            for held in other.files
        )
