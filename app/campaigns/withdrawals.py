"""Report withdrawals to the campaigns that they touch. No campaign ever stands in the way of one.

A campaign follows the withdrawals up to its moment: at once, or if it is frozen, when it is advanced past
them. Their tables and pins then leave its baseline, as those of a withdrawn delivery do in operations.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache
from itertools import groupby
from typing import Any, NamedTuple

from auxstage.baselines import withdrawn as baseline_changes
from auxstage.campaigns import scope
from auxstage.catalog import (
    audit,
    campaign_versions,
    campaigns,
    deliveries,
    delivery_withdrawals,
    files,
    forecasts,
    products,
    removals,
    shortened_files,
)
from auxstage.catalog.campaigns import Campaign, FileKey, Notice, file_key
from auxstage.catalog.database import Transaction
from auxstage.catalog.delivery_withdrawals import DeliveryWithdrawal
from auxstage.catalog.named_files import FileChange, NamedFile
from auxstage.catalog.removals import Removal
from auxstage.deployment.deployment import Deployment
from auxstage.forecasts.run_record import RunRecord
from auxstage.selection.baselines import Members
from auxstage.selection.products import File, Kind, Product


class _Cause(NamedTuple):
    """The withdrawal of a product, or of the delivery with this id."""

    at: datetime
    actor: str
    reason: str
    delivery: str | None = None


class _Suspects(NamedTuple):
    """The versions that a withdrawal can bear on, and what tells whether a file of one is withdrawn."""

    versions: Members
    cause_of: Callable[[Product, File], _Cause | None]


def product_withdrawn(
    deployment: Deployment, tx: Transaction, product: Product, actor: str, reason: str
) -> list[Campaign]:
    """Report a product that this transaction withdraws, and return the campaigns that it touches."""
    return _report_to_all(deployment, tx, lambda: _of_product(tx, product, _Cause(tx.at, actor, reason)))


def withdrawal_of_expired(tx: Transaction, expiry: Removal) -> Notice | None:
    """Return an open campaign's notice that an expired product is withdrawn, before its expiry or after."""
    ended = campaign_versions.lifetimes(tx, [expiry.version])[expiry.version].until
    return next((n for n in _by_name(tx) if n.product_id == expiry.product.id and n.at >= ended), None)


def delivery_withdrawn(deployment: Deployment, tx: Transaction, delivery: int) -> list[Campaign]:
    """Report a delivery that this transaction has withdrawn, and return the campaigns that it touches."""
    return _report_to_all(deployment, tx, lambda: _of_delivery(deployment, tx, delivery))


def product_reinstated(
    deployment: Deployment, tx: Transaction, product_id: str, actor: str, reason: str
) -> None:
    """End the reports of a product's latest withdrawal. An earlier one, since corrected, still stands."""
    for campaign in campaigns.open_after(tx, tx.at):
        by_name = [notice for notice in _standing(tx, campaign) if not notice.delivery]
        latest = max((notice.at for notice in by_name if notice.product_id == product_id), default=None)
        _end(tx, campaign, [notice for notice in by_name if notice.at == latest], actor, reason)
        _follow_at_once(deployment, tx, campaign, actor, reason)


def delivery_reinstated(
    deployment: Deployment, tx: Transaction, delivery: int, actor: str, reason: str
) -> None:
    """End the reports of the files that count again, now that a delivery is reinstated."""
    if not (open_ones := campaigns.open_after(tx, tx.at)):
        return
    versions, cause_of = suspects = _of_delivery(deployment, tx, delivery)
    own_id = deliveries.by_number(tx, delivery).id
    good = {(p.id, file_key(file)) for p in versions.values() for file in p.files if not cause_of(p, file)}
    for campaign in open_ones:
        over = [
            notice
            for notice in _standing(tx, campaign)
            if notice.delivery == own_id
            or (notice.delivery and any((notice.product_id, key) in good for key in notice.files))
        ]
        _end(tx, campaign, over, actor, reason)
        # Files that also have data of another withdrawn delivery are reported anew, under that one.
        _report(deployment, tx, campaign, suspects)
        _follow_at_once(deployment, tx, campaign, actor, reason)


def advanced(deployment: Deployment, tx: Transaction, campaign: Campaign) -> None:
    """Follow the withdrawals that a campaign has just been advanced past, and report those after it."""
    before, now = campaign.freezes[-2:]
    _follow(deployment, tx, campaign, before.moment, now.moment, now.actor, now.reason)
    # It may see products now that it did not see when they were withdrawn.
    for removal in removals.withdrawn_after(tx, now.moment):
        cause = _Cause(removal.at, removal.actor, removal.reason)
        _report(deployment, tx, campaign, _of_product(tx, removal.product, cause))
    # Of a withdrawal after an expiry, the notices are the only record.
    for notice in _by_name(tx):
        if (
            notice.at > now.moment
            and (expiry := removals.of(tx, notice.product_id))
            and expiry.at < notice.at
        ):
            cause = _Cause(notice.at, notice.actor, notice.reason)
            _report(deployment, tx, campaign, _of_product(tx, expiry.product, cause))
    for withdrawal in delivery_withdrawals.in_force(tx).values():
        if withdrawal.known_from > now.moment and withdrawal.delivery == withdrawal.named:
            _report(deployment, tx, campaign, _of_delivery(deployment, tx, withdrawal.delivery))


def warnings_on(touched: Iterable[Campaign]) -> Iterator[str]:
    """Yield a warning for each campaign that a withdrawal touches, for whoever has made it."""
    for campaign in touched:
        if campaign.freezes:
            yield (
                f"This touches campaign {campaign.name}. It is frozen, so until `auxstage campaign advance`"
                " it is still given what it had, with a warning."
            )
        else:
            yield f"This touches campaign {campaign.name}, which does without it from now on."


def _of_product(tx: Transaction, product: Product, cause: _Cause) -> _Suspects:
    """Return all versions of a withdrawn product, and ended products whose files or place it had taken."""
    numbers = (n for file in product.files for n in files.versions_holding(tx, file.sha256, file.name))
    others = products.by_version(tx, numbers)
    same = {product.id, *(each.id for each in products.registrations_replaced_by(tx, product.id))}
    current = {each.id for each in products.by_id(tx, {other.id for other in others.values()}).values()}
    versions = {n: other for n, other in others.items() if other.id not in current}
    for product_id in same:
        versions |= products.versions_of(tx, product_id)
    return _Suspects(
        versions, lambda other, file: cause if other.id in same or file in product.files else None
    )


def _of_delivery(deployment: Deployment, tx: Transaction, delivery: int) -> _Suspects:
    """Return all versions that can hold a delivery's data: those of its runs, and those with its files."""
    missions = deployment.packs.at(tx)
    versions: dict[int, Product] = {}
    records: dict[str, RunRecord] = {}
    for run in forecasts.runs_of(tx, delivery):
        record = RunRecord.read(tx, run, missions.by_name.get(run.mission))
        versions |= record.published.versions
        records |= {product.id: record for product in record.published.versions.values()}
    brought = {file for product in products.brought_whole(tx, delivery).values() for file in product.files}
    holders = {file: files.versions_holding(tx, file.sha256, file.name) for file in brought}
    versions |= products.by_version(tx, {number for numbers in holders.values() for number in numbers})

    @cache
    def cause_of(product: Product, file: File) -> _Cause | None:
        why: DeliveryWithdrawal | None = None
        if product.id in records:
            why = records[product.id].withdrawal_in(replace(product, files=(file,)))
        elif file in holders and not products.first_deliveries(tx, holders[file]):
            why = delivery_withdrawals.of(tx, delivery)
        if why is None:
            return None
        return _Cause(why.known_from, why.actor, why.reason, deliveries.by_number(tx, why.named).id)

    return _Suspects(versions, cause_of)


def _report_to_all(deployment: Deployment, tx: Transaction, find: Callable[[], _Suspects]) -> list[Campaign]:
    if not (open_ones := campaigns.open_after(tx, tx.at)):
        return []
    suspects = find()
    touched = [campaign for campaign in open_ones if _report(deployment, tx, campaign, suspects)]
    for campaign in touched:
        latest = _standing(tx, campaign)[-1]
        _follow_at_once(deployment, tx, campaign, latest.actor, latest.reason)
    return touched


def _report(deployment: Deployment, tx: Transaction, campaign: Campaign, suspects: _Suspects) -> bool:
    """Record the withdrawn files that a campaign is or was given, and return whether any is news to it."""
    known = {(each.product_id, each.at, key) for each in _standing(tx, campaign) for key in each.files}
    found: dict[_Cause, dict[str, set[FileKey]]] = defaultdict(lambda: defaultdict(set))
    names: dict[str, str] = {}
    for version in sorted(scope.given_among(deployment, tx, campaign, suspects.versions)):
        product = suspects.versions[version]
        names[product.id] = product.name
        for file in product.files:
            cause = suspects.cause_of(product, file)
            if cause and (product.id, cause.at, file_key(file)) not in known:
                found[cause][product.id].update(map(file_key, (file, *shortened_files.copies_of(tx, file))))
    for cause, by_product in found.items():
        for id_, keys in by_product.items():
            what: dict[str, Any] = {"product_id": id_, "product_name": names[id_], "files": frozenset(keys)}
            campaigns.add_notice(tx, campaign, Notice(**what, **cause._asdict(), known_from=tx.at))
        details = {"products": [names[id_] for id_ in by_product], "delivery": cause.delivery}
        named = [file for each in by_product.items() for file in _named(FileChange.WITHDRAWN, *each)]
        audit.record(
            tx, cause.actor, "campaign.withdrawal", campaign.name, cause.reason, details, files=named
        )
    return bool(found)


def _end(tx: Transaction, campaign: Campaign, over: Sequence[Notice], actor: str, reason: str) -> None:
    """Record that the files of these notices are reinstated."""
    if not over:
        return
    campaigns.end_notices(tx, [notice.number for notice in over])
    details = {"products": [notice.product_name for notice in over]}
    named = [file for it in over for file in _named(FileChange.REINSTATED, it.product_id, it.files)]
    audit.record(tx, actor, "campaign.reinstatement", campaign.name, reason, details, files=named)


def _named(change: FileChange, product_id: str, keys: Iterable[FileKey]) -> list[NamedFile]:
    """Name the files of a notice. A key has a URL where its file has no checksum."""
    return [
        NamedFile(change, name, mark, product_id=product_id)
        if re.fullmatch("[0-9a-f]{64}", mark)
        else NamedFile(change, name, product_id=product_id, url=mark)
        for name, mark in sorted(keys)
    ]


def _follow_at_once(
    deployment: Deployment, tx: Transaction, campaign: Campaign, actor: str, reason: str
) -> None:
    """Follow what this transaction has withdrawn or reinstated, unless the campaign is frozen."""
    if not campaign.freezes:
        _follow(deployment, tx, campaign, tx.at - timedelta.resolution, tx.at, actor, reason)


def _follow(
    deployment: Deployment,
    tx: Transaction,
    campaign: Campaign,
    after: datetime,
    until: datetime,
    actor: str,
    reason: str,
) -> None:
    """Change a campaign's baseline as the withdrawals and reinstatements between two moments ask."""
    missions, notices = deployment.packs.at(tx), campaigns.notices(tx, campaign)
    back = [each for each in notices if each.known_until and after < each.known_until <= until]
    standing = [each for each in notices if not each.known_until and each.at <= until]
    if back:
        (ids, checksums), (ids_out, checksums_out) = _members(tx, back), _members(tx, standing)
        baseline_changes.put_back(
            tx, missions, ids - ids_out, actor, reason, checksums - checksums_out, campaign
        )
    due = (each for each in standing if after < each.at)
    for (_, why), together in groupby(due, lambda notice: (notice.at, notice.reason)):
        ids, checksums = _members(tx, together)
        baseline_changes.take_out(tx, missions, ids, actor, why, checksums, campaign)


def _members(tx: Transaction, notices: Iterable[Notice]) -> tuple[set[str], set[str]]:
    """Return what notices mean to a baseline: whole products by their ids, and files by their checksums."""
    ids, checksums = set[str](), set[str]()
    for notice in notices:
        kinds = {product.kind for product in products.versions_of(tx, notice.product_id).values()}
        if notice.delivery and Kind.SEMI_STATIC not in kinds:
            checksums.update(checksum for _, checksum in notice.files)
        else:
            ids.add(notice.product_id)
    return ids, checksums


def _by_name(tx: Transaction) -> list[Notice]:
    """Return the open campaigns' standing notices of products that were withdrawn by name."""
    return [n for each in campaigns.open_after(tx, tx.at) for n in _standing(tx, each) if not n.delivery]


def _standing(tx: Transaction, campaign: Campaign) -> list[Notice]:
    return [notice for notice in campaigns.notices(tx, campaign) if not notice.known_until]
