"""Products, as they were at a transaction's moment. A change appends a version.

A version is current from the write that adds it until it is superseded, withdrawn or expired. Queries return
products by version number, which is the order in which they became known.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from itertools import groupby
from typing import Any, Literal

from sqlalchemy import Select, and_, bindparam, column, func, insert, or_, select, table, true, update

from auxstage.catalog import files, listing
from auxstage.catalog.database import Transaction
from auxstage.catalog.delivery_withdrawals import WITHDRAWN, DeliveryWithdrawal
from auxstage.catalog.tables import (
    baseline_members,
    baselines,
    delivery_versions,
    pulls,
    removals,
    version_files,
)
from auxstage.catalog.tables import files as files_table
from auxstage.catalog.tables import product_versions as versions
from auxstage.selection.products import Kind, Product

Ending = Literal["superseded", "withdrawn", "expired"]

# With this upper bound on validity_stop, a search reads only a short range of the index.
_LONGEST_FORECAST = timedelta(days=16)
# What varies in the query of `_with_files`: the versions that a search has found, and the moment.
_FOUND = "found"
_MOMENT = bindparam("moment", type_=versions.c.known_from.type)
COLUMNS = (
    "product_id",
    "name",
    "mission",
    "type",
    "file_class",
    "validity_start",
    "validity_stop",
    "generated_at",
)


@dataclass(frozen=True, kw_only=True)
class Search:
    """The filters of a search for products.

    Whatever is None does not narrow it. `start` and `stop` find the products that touch that period.
    """

    mission: str | None = None
    type: str | None = None
    file_class: str | None = None
    kind: Kind | None = None
    generated_at: datetime | None = None
    start: datetime | None = None
    stop: datetime | None = None
    stored_only: bool = False
    """Leave out registered products."""
    is_forecast: bool = False
    """With `stop`: no product is longer than a forecast, which makes the search quick in a large archive."""
    types: Collection[str] | None = None


def search(tx: Transaction, wanted: Search, after: int = 0, limit: int | None = None) -> dict[int, Product]:
    """Return the current products that match, from the first version after `after`."""
    query = matching(_current(tx, wanted.generated_at is not None), wanted)
    if after:
        query = query.where(versions.c.number > after)
    return _fetch(tx, query if limit is None else query.order_by(versions.c.number).limit(limit))


def any_ever(tx: Transaction, wanted: Search) -> bool:
    """Return whether any version has matched a search, up to the transaction's moment."""
    query = matching(select(versions.c.number), wanted).where(versions.c.known_from <= tx.at)
    return tx.connection.execute(query.limit(1)).first() is not None


def named(tx: Transaction, name: str) -> dict[int, Product]:
    """Return the current products with this id, name or former name. The extension may be left out.

    Those that have the name now come last, so the last is the best match.
    """
    found = _fetch(tx, _current(tx).where(versions.c.product_id.in_(ids_named(tx, name))))
    return dict(sorted(found.items(), key=lambda item: item[1].name in name_variants(name)))


def name_variants(name: str) -> list[str]:
    """Return the name as given, and with each extension that a user may have left out."""
    return [name, f"{name}.nc", f"{name}.cfg", f"{name}.tar"]


def ids_named(tx: Transaction, name: str) -> Select[Any]:
    """Return a subquery for the ids of the products that have this id, or ever had this name."""
    is_named = or_(versions.c.name.in_(name_variants(name)), versions.c.product_id == name)
    return select(versions.c.product_id).where(is_named, versions.c.known_from <= tx.at).correlate(None)


def versions_of(tx: Transaction, product_id: str) -> dict[int, Product]:
    """Return every version that a product ever had, the oldest first."""
    return _fetch(tx, select(versions).where(versions.c.product_id == product_id))


def sharing_files(tx: Transaction, version: int) -> dict[int, Product]:
    """Return the current products that hold a file of this version."""
    its_files = select(version_files.c.file).where(version_files.c.version == version).correlate(None)
    holders = select(version_files.c.version).where(version_files.c.file.in_(its_files)).correlate(None)
    return _fetch(tx, _current(tx).where(versions.c.number.in_(holders)))


def spans_near(
    tx: Transaction, mission: str, type_: str, file_class: str, start: datetime, stop: datetime
) -> list[tuple[datetime, datetime]]:
    """Return the validity of each current forecast that touches a period."""
    wanted = Search(
        mission=mission, type=type_, file_class=file_class, start=start, stop=stop, is_forecast=True
    )
    query = matching(_current(tx), wanted)
    rows = tx.connection.execute(query.with_only_columns(versions.c.validity_start, versions.c.validity_stop))
    return [(row[0], row[1]) for row in rows]


def by_version(tx: Transaction, numbers: Iterable[int]) -> dict[int, Product]:
    """Return the products with these version numbers, current or not."""
    wanted = list(numbers)
    return _fetch(tx, select(versions).where(versions.c.number.in_(wanted))) if wanted else {}


def history(tx: Transaction, wanted: Search) -> dict[int, Product]:
    """Return every version that ever matched, except pulled steps that live on in their run."""
    has_joined = select(pulls).where(pulls.c.joined == versions.c.number).exists()
    return _fetch(tx, matching(select(versions), wanted).where(~has_joined))


def stored_after(tx: Transaction, version: int, limit: int) -> tuple[dict[int, Product], int]:
    """Return the next current versions that are not registered, and the number up to which it looked."""
    newest = tx.connection.execute(select(func.max(versions.c.number))).scalar() or 0
    if newest <= version:
        return {}, version
    # In this form the planner walks the numbers, and not the index of all current versions.
    is_wanted = and_(versions.c.is_stored == 1, versions.c.known_until.is_(None)).is_(true())
    query = select(versions.c.number).where(versions.c.number.between(version + 1, newest), is_wanted)
    numbers = tx.connection.execute(query.order_by(versions.c.number).limit(limit)).scalars().all()
    return by_version(tx, numbers), numbers[-1] if len(numbers) == limit else newest


def by_id(tx: Transaction, ids: Iterable[str]) -> dict[int, Product]:
    """Return the current versions of the products with these ids."""
    return _fetch(tx, _current(tx).where(versions.c.product_id.in_(list(ids))))


def ever_named(tx: Transaction, name: str) -> dict[int, Product]:
    """Return every version that had exactly this name, up to the transaction's moment."""
    return _fetch(tx, select(versions).where(versions.c.name == name, versions.c.known_from <= tx.at))


def first_deliveries(
    tx: Transaction, numbers: Iterable[int], *, withdrawn_too: bool = False
) -> dict[int, int]:
    """Return, by version, the number of the earliest delivery that is linked to it and not withdrawn."""
    query = select(delivery_versions.c.version, func.min(delivery_versions.c.delivery))
    query = query if withdrawn_too else query.where(delivery_versions.c.delivery.not_in(WITHDRAWN))
    rows = tx.connection.execute(query.where(delivery_versions.c.version.in_(numbers)).group_by("version"))
    return {row[0]: row[1] for row in rows}


def of_delivery(tx: Transaction, delivery: int) -> dict[int, Product]:
    """Return the versions that are linked to a delivery: its products as they were when it ended."""
    query = select(versions).join(delivery_versions).where(delivery_versions.c.delivery == delivery)
    return _fetch(tx, query)


def of_deliveries(tx: Transaction, numbers: Iterable[int]) -> dict[int, list[Product]]:
    """Return the products of each of these deliveries, as `of_delivery` does, in two queries."""
    found: dict[int, list[Product]] = {number: [] for number in numbers}
    links = select(*delivery_versions.c["delivery", "version"]).where(delivery_versions.c.delivery.in_(found))
    wanted = select(links.subquery().c.version)
    linked = _fetch(tx, select(versions).where(versions.c.number.in_(wanted)))
    for delivery, version in tx.connection.execute(links.order_by(delivery_versions.c.version)):
        # A running delivery may have gained a link since the first query.
        if version in linked:
            found[delivery].append(linked[version])
    return found


def brought_whole(tx: Transaction, delivery: int) -> dict[int, Product]:
    """Return a delivery's versions without the forecasts, which are assembled from parts."""
    linked = of_delivery(tx, delivery)
    return {version: product for version, product in linked.items() if product.kind is not Kind.ASSEMBLED}


def publish(tx: Transaction, product: Product) -> int:
    """Make the product the current version of its id, and return the new version's number.

    Its files must be recorded already. Raise `ValueError` if the bytes of one have expired.
    """
    if gone := files.purged(tx, product.files):
        raise ValueError(f"the bytes of {min(file.name for file in gone)} have expired")
    return _append(tx, product)


def remove_again(tx: Transaction, product: Product, how: Ending, actor: str, reason: str) -> None:
    """Make an earlier version the latest again, as withdrawn or expired. No selection ever sees it."""
    _append(tx, product)
    end(tx, product.id, how, actor, reason)


def _append(tx: Transaction, product: Product) -> int:
    supersede(tx, product.id)
    row = {name: getattr(product, name) for name in (*COLUMNS[1:], "kind", "origin")}
    version: int = tx.connection.execute(
        insert(versions)
        .values(**row, product_id=product.id, known_from=tx.at, is_stored=int(not product.files[0].url))
        .returning(versions.c.number)
    ).scalar_one()
    links = [{"version": version, "file": files.number_of(tx, file)} for file in product.files]
    tx.connection.execute(insert(version_files), links)
    listing.sync_with_version(tx, version)
    return version


def supersede(tx: Transaction, product_id: str) -> None:
    """End the current version of a product, because another takes its place."""
    end(tx, product_id, "superseded")


def end(tx: Transaction, product_id: str, how: Ending, actor: str = "", reason: str = "") -> None:
    """End the current version of a product, if it has one. Earlier moments still see it."""
    is_current = (versions.c.product_id == product_id, versions.c.known_until.is_(None))
    ending = update(versions).where(*is_current).values(known_until=tx.at, ended_as=how)
    for version in tx.connection.execute(ending.returning(versions.c.number)).scalars().all():
        note_end(tx, version, how, actor, reason)
        listing.sync_with_version(tx, version)


def end_with_delivery(tx: Transaction, product_id: str, withdrawal: DeliveryWithdrawal) -> None:
    """End the current version of a product, because the delivery that brought it is withdrawn.

    It is listed as withdrawn, but to selection it is gone without a trace.
    """
    for version in by_id(tx, [product_id]):
        supersede(tx, product_id)
        _add_removal(tx, version, "withdrawn", withdrawal.actor, withdrawal.reason, withdrawal.named)


def note_end(tx: Transaction, version: int, how: Ending, actor: str, reason: str) -> None:
    """Mark a version's stored files as idle, and record the removal unless it was superseded.

    `end` calls this. Call it directly when a withdrawn version expires, whose own row has ended already.
    """
    its_files = select(version_files.c.file).where(version_files.c.version == version)
    stored = files_table.c.number.in_(its_files), files_table.c.url.is_(None)
    tx.connection.execute(update(files_table).where(*stored).values(idle_since=tx.at))
    if how != "superseded":
        _add_removal(tx, version, how, actor, reason)


def _add_removal(
    tx: Transaction, version: int, how: Ending, actor: str, reason: str, delivery: int | None = None
) -> None:
    newest = select(func.max(versions.c.number)).scalar_subquery()
    values = {"version": version, "how": how, "actor": actor, "reason": reason, "delivery": delivery}
    tx.connection.execute(insert(removals).values(**values, at=tx.at, after_version=newest))


def registrations_replaced_by(tx: Transaction, product_id: str) -> list[Product]:
    """Return the registered products that a version of this stored one superseded, and that stayed so."""
    stored, later = versions.alias(), versions.alias()
    was_replaced = select(stored).where(
        stored.c.product_id == product_id,
        stored.c.name == versions.c.name,
        stored.c.known_from == versions.c.known_until,
    )
    has_later = select(later).where(
        later.c.name == versions.c.name, later.c.is_stored == 0, later.c.number > versions.c.number
    )
    names = select(stored.c.name).where(stored.c.product_id == product_id).correlate(None)
    query = select(versions).where(versions.c.name.in_(names)).filter_by(is_stored=0, ended_as="superseded")
    return list(_fetch(tx, query.where(was_replaced.exists(), ~has_later.exists())).values())


def link_to_delivery(tx: Transaction, delivery: int, numbers: Iterable[int]) -> None:
    """Record that these versions hold what the delivery brought. Harmless to repeat."""
    for version in set(numbers) - set(of_delivery(tx, delivery)):
        tx.connection.execute(insert(delivery_versions).values(delivery=delivery, version=version))


def _current(tx: Transaction, of_one_issue: bool = False) -> Select[Any]:
    """Return a query for the versions that are current at the transaction's moment."""
    is_known = versions.c.known_from <= tx.at
    not_ended = or_(versions.c.known_until.is_(None), versions.c.known_until > tx.at)
    # In this form the planner keeps to the index of generation times, and not to that of known_from.
    return select(versions).where(is_known.is_(true()) if of_one_issue else is_known, not_ended)


def matching(query: Select[Any], wanted: Search) -> Select[Any]:
    """Narrow a query on product versions by the filters of a search."""
    for name in ("mission", "type", "file_class", "kind", "generated_at"):
        if (value := getattr(wanted, name)) is not None:
            query = query.where(versions.c[name] == value)
    if wanted.types is not None:
        query = query.where(versions.c.type.in_(wanted.types))
    if wanted.start is not None:
        query = query.where(versions.c.validity_stop >= wanted.start)
    if wanted.stop is not None:
        query = query.where(versions.c.validity_start <= wanted.stop)
        if wanted.is_forecast:
            query = query.where(versions.c.validity_stop <= wanted.stop + _LONGEST_FORECAST)
    if wanted.stored_only:
        query = query.where(versions.c.is_stored == 1)
    return query


def was_activated(tx: Transaction, product_id: str) -> bool:
    """Return whether a baseline of operations has held a product as a table. A pin does not count."""
    query = _activations(select(versions).filter_by(product_id=product_id))
    return tx.connection.execute(query.limit(1), {_MOMENT.key: tx.at}).first() is not None


def _activations(of_product: Select[Any]) -> Select[Any]:
    """Return a query for the times that operations had held any of these versions as a table by `_MOMENT`."""
    # Any version, so that a reinstated table does not become a candidate again.
    tables = of_product.with_only_columns(versions.c.number).where(versions.c.kind == Kind.SEMI_STATIC)
    return (
        select(baseline_members)
        .join(baselines)
        .where(
            baseline_members.c.version.in_(tables),
            baselines.c.effective_from <= _MOMENT,
            baselines.c.cancelled_at.is_(None),
            baselines.c.campaign.is_(None),
        )
    )


@cache
def _with_files() -> Select[Any]:
    """Return the query that adds files to the versions in `_FOUND`. It is costly to build."""
    found = table(_FOUND, *(column(it.name, it.type) for it in versions.c))
    was_active = _activations(
        select(versions).where(versions.c.product_id == found.c.product_id).correlate(found)
    )
    is_candidate = and_(found.c.kind == Kind.SEMI_STATIC, ~was_active.exists())
    return (
        select(found.c.number, found.c.kind, is_candidate, found.c.origin, *found.c[COLUMNS], *files.COLUMNS)
        .join(version_files, version_files.c.version == found.c.number)
        .join(files_table, files_table.c.number == version_files.c.file)
        .order_by(found.c.number, files_table.c.validity_start, files_table.c.name)
    )


def _fetch(tx: Transaction, query: Select[Any]) -> dict[int, Product]:
    """Run a query on product versions, and add each one's files and whether it is a candidate."""
    rows = tx.connection.execute(_with_files().add_cte(query.cte(_FOUND)), {_MOMENT.key: tx.at})
    return {
        number: Product(
            **dict(zip(("id", *COLUMNS[1:]), values, strict=True)),
            files=tuple(map(files.from_row, group)),
            kind=Kind(kind),
            is_candidate=bool(candidate),
            origin=origin,
        )
        for (number, kind, candidate, origin, *values), group in groupby(
            rows, lambda row: row[: 4 + len(COLUMNS)]
        )
    }
