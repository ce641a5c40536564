"""Publish products that arrive whole, as opposed to forecast runs, which are assembled.

Of two products for one slot, the later arrival corrects the earlier. Workers may finish deliveries in any
order, so what is current is worked out anew from all that were delivered.
"""

import uuid
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from datetime import datetime
from typing import NamedTuple

from auxstage.catalog import (
    arrival_order,
    audit,
    baselines,
    deliveries,
    delivery_withdrawals,
    files,
    kinds,
    named_files,
    products,
    registrations,
    removals,
)
from auxstage.catalog.database import Transaction
from auxstage.catalog.delivery_withdrawals import DeliveryWithdrawal
from auxstage.catalog.removals import Removal
from auxstage.converters.admission.terms import Bundle
from auxstage.converters.names import read_name
from auxstage.missions.packs import Missions
from auxstage.products import registration
from auxstage.products.registration_plan import is_replaced_by
from auxstage.selection.products import File, Kind, Product

_ID_NAMESPACE = uuid.UUID("0b7c5d0a-3f6e-4d0c-8f43-7a2e9c615b84")


class _Delivered(NamedTuple):
    """A version of a product, with the first delivery that brought it."""

    delivery: int
    version: int
    product: Product
    """With the kind that was asked for."""
    came_as: Kind


def product_of(bundle: Bundle, stored: Sequence[File], missions: Missions) -> Product:
    """Return the product that an admitted bundle becomes, given its stored files. Its slot gives its id."""
    slot = asdict(bundle.claims)
    mission, origin = missions.named(slot["mission"]), bundle.files[0].details.get("origin")
    is_table = mission.types[slot["type"]].semi_static
    key = list(slot.values())
    if origin and mission.is_other_class(slot["file_class"]):
        key.append(origin)
    if bundle.name.startswith("NISE_AMSR"):
        # It overlaps the SSMIS series. A day from both is two products, and neither corrects the other.
        key.append(bundle.name)
    if is_table:
        # Baselines may hold both of two tables for one slot, so each is a product of its own.
        key += [file.sha256 for file in stored]
    return Product(
        id=str(uuid.uuid5(_ID_NAMESPACE, "/".join(map(str, key)))),
        name=bundle.name,
        files=tuple(stored),
        kind=Kind.SEMI_STATIC if is_table else Kind.DYNAMIC,
        origin=origin,
        **slot,
    )


def publish(tx: Transaction, delivery: int, product: Product) -> int | None:
    """Publish a product. Return None if its files are new, or else the delivery that first brought them.

    Files that came before with this type, class and validity are only linked to this delivery too.
    """
    if delivery_withdrawals.of(tx, delivery):
        return None
    product = kinds.as_declared(tx, product)
    for known in _delivered_versions(tx, product, product.validity_start, product.validity_stop):
        if _content_key(known.product) == _content_key(product):
            products.link_to_delivery(tx, delivery, [known.version])
            _pick_current_version(tx, known.product)
            return None if known.delivery == delivery else known.delivery
        if product.kind is known.came_as is Kind.DYNAMIC and _issue_key(known.product) == _issue_key(product):
            # A correction keeps the id, even one that an earlier release made in another way. A table's id
            # stands for its bytes, so it is not passed on.
            product = replace(product, id=known.product.id)
    registration.supersede_registration(tx, product)
    prior_removal = _removal_of(tx, product.id) or _removal_as_registered(tx, delivery, product)
    products.link_to_delivery(tx, delivery, [products.publish(tx, product)])
    _pick_current_version(tx, product, prior_removal)
    return None


def audit_correction(tx: Transaction, withdrawn: Product) -> None:
    """Record in the audit trail that a correction has ended a product's withdrawal."""
    reason = "New bytes have come for it, so it is withdrawn no more."
    details = {"id": withdrawn.id, "mission": withdrawn.mission, "type": withdrawn.type}
    named = named_files.of_products(named_files.FileChange.CORRECTED, [withdrawn])
    audit.record(tx, "service", "product.correct", withdrawn.name, reason, details, files=named)


def link_duplicate(tx: Transaction, original: int, duplicate: int) -> None:
    """Link a duplicate delivery to the products of its original."""
    for version, product in products.brought_whole(tx, original).items():
        if delivery_withdrawals.of(tx, duplicate):
            products.link_to_delivery(tx, duplicate, [version])
        publish(tx, duplicate, product)


def describe_corrections(tx: Transaction, corrections: Iterable[int]) -> str:
    """Tell the sender of an outdated file which deliveries have corrected it, and how to undo them."""
    found = [deliveries.by_number(tx, number) for number in sorted(corrections)]
    names = " and ".join(dict.fromkeys(delivery.filename for delivery in found))
    commands = " and ".join(delivery.withdraw_command for delivery in found)
    remedy = f"If that correction is wrong, an operator can run {commands}."
    return f"a later delivery, {names}, has corrected it. {remedy}"


def corrections_of(tx: Transaction, product: Product) -> set[int]:
    """Return the deliveries whose files have taken the place of those that were delivered as `product`."""
    product = kinds.as_declared(tx, product)
    known = _delivered_versions(tx, product, product.validity_start, product.validity_stop)
    if not (in_place := list(products.by_id(tx, [product.id]).values())):
        is_table = product.kind is Kind.SEMI_STATIC
        in_place = [
            each.product
            for each in known
            if (_are_namesakes(each.product, product) if is_table else _is_other_id(each.product, product))
        ][-1:]
    first = {file: each.delivery for each in reversed(known) for file in each.product.files}
    own = set(product.checksums)
    return {first[f] for other in in_place for f in other.files if f in first and f.sha256 not in own}


def rivals_of(tx: Transaction, product: Product) -> set[int]:
    """Return the deliveries that first brought other files for a product's slot, earlier or later."""
    product = kinds.as_declared(tx, product)
    is_table = product.kind is Kind.SEMI_STATIC
    return {
        each.delivery
        for each in _delivered_versions(tx, product, product.validity_start, product.validity_stop)
        if each.product.checksums != product.checksums
        and (_are_namesakes(each.product, product) if is_table else each.product.id == product.id)
    }


def is_undelivered(tx: Transaction, product: Product) -> bool:
    """Return whether a product that came whole, or one of its files, came only with withdrawn deliveries."""
    if not products.first_deliveries(tx, products.versions_of(tx, product.id), withdrawn_too=True):
        return False
    known = _delivered_versions(tx, product, product.validity_start, product.validity_stop)
    return all(each.product.id != product.id for each in known) or bool(_files_not_in(known, product))


def undelivered_files(tx: Transaction, product: Product) -> list[File]:
    """Return those files of a product that no delivery has brought, withdrawn ones aside."""
    known = _delivered_versions(tx, product, product.validity_start, product.validity_stop)
    return _files_not_in(known, product)


def _files_not_in(known: Sequence[_Delivered], product: Product) -> list[File]:
    return [file for file in product.files if not any(file in each.product.files for each in known)]


def take_out(tx: Transaction, product: Product, withdrawal: DeliveryWithdrawal) -> None:
    """Bring back what a withdrawn delivery's product displaced, and end whatever still holds its files."""
    product = kinds.as_declared(tx, product)
    if product.kind is Kind.DYNAMIC:
        _pick_current_version(tx, product)
    for other in current_near(tx, product):
        if is_undelivered(tx, other):
            end_with_delivery(tx, other.id, withdrawal)
    if product.kind is Kind.SEMI_STATIC:
        _pick_current_version(tx, product)


def put_back(tx: Transaction, product: Product) -> None:
    """Let a product count again, now that its delivery is reinstated."""
    product, removal = kinds.as_declared(tx, product), removals.of(tx, product.id)
    if product.kind is Kind.SEMI_STATIC and removal and removal.delivery:
        # A baseline may need it, even if a later table has its name.
        products.publish(tx, product)
    _pick_current_version(tx, product)
    if products.by_id(tx, [product.id]):
        registration.supersede_registration(tx, product)


def current_near(tx: Transaction, product: Product) -> list[Product]:
    """Return the current stored products of a product's type and class whose validity touches its own."""
    found = products.search(tx, _search_near(product, product.validity_start, product.validity_stop))
    return list(_made_alike(product, found).values())


def ever_near(tx: Transaction, product: Product) -> list[Product]:
    """Return what `current_near` does, and all earlier versions and products too."""
    wanted = _search_near(product, product.validity_start, product.validity_stop)
    return list(_made_alike(product, products.history(tx, wanted)).values())


def end_with_delivery(tx: Transaction, product_id: str, withdrawal: DeliveryWithdrawal) -> None:
    """End a product whose delivery is withdrawn, and renew any registration that it had replaced."""
    products.end_with_delivery(tx, product_id, withdrawal)
    replaced = (kinds.as_declared(tx, each) for each in products.registrations_replaced_by(tx, product_id))
    registrations.add(tx, registrations.Batch(list(map(registrations.Version, replaced))))


def _pick_current_version(tx: Transaction, product: Product, prior_removal: Removal | None = None) -> None:
    """Make the latest arrival current, for every product whose validity touches that of `product`.

    `prior_removal` is the withdrawal or expiry that `product` was under until it was published just now.
    """
    period = product.validity_start, product.validity_stop
    current = _made_alike(product, products.search(tx, _search_near(product, *period)))
    arrivals = [delivered.product for delivered in _delivered_versions(tx, product, *period)]
    if product.kind is Kind.SEMI_STATIC:
        arrivals = [table for table in arrivals if _are_namesakes(table, product)]
    if not arrivals:
        return
    if product.kind is Kind.SEMI_STATIC:
        latest = arrivals[-1]
        _supersede_namesakes(tx, latest, current)
        # Tables that came while their type was dynamic share an id with their corrections.
        is_current = any((table.id, table.files) == (latest.id, latest.files) for table in current.values())
        winners = [] if is_current else [latest]
    else:
        # Products that came as tables have an id each, even if one corrects the other.
        standing = {arrival.id: arrival for arrival in arrivals}
        for corrected in standing.keys() - {
            last.id for last in {_issue_key(a): a for a in arrivals}.values()
        }:
            del standing[corrected]
            products.supersede(tx, corrected)
        winners = _with_latest_files(tx, list(standing.values()))
    for winner in winners:
        own_prior_removal = prior_removal if winner.id == product.id else None
        _make_current(tx, winner, winner in current.values(), own_prior_removal)


def _make_current(tx: Transaction, winner: Product, is_current: bool, prior_removal: Removal | None) -> None:
    """Publish the latest arrival for a product, unless a withdrawal or an expiry still holds.

    With `prior_removal`, a delivery has just published a version over that removal, on the chance that it
    is a correction. `winner` is a correction if its bytes are left and differ from the removed ones.
    Removed means withdrawn or expired.

        the product is   winner is a correction   `prior_removal`       outcome
        not removed      -                        -                     published, if its bytes are left
        withdrawn        yes                      either                published, with an audit entry
        expired          yes                      yes                   published
        expired          yes                      no                    stays expired
        removed          no                       yes                   removed again, as before
        removed          no                       no                    stays removed

    A winner that was removed before a correction came, which is now withdrawn, is removed again.
    """
    has_bytes = not files.purged(tx, winner.files)
    removal = prior_removal or _removal_of(tx, winner.id)
    is_removed_as_such = removal is not None and removal.product.files == winner.files
    if not (is_current or is_removed_as_such) and (earlier := _earlier_removal(tx, winner)):
        products.remove_again(tx, winner, earlier.how, earlier.actor, earlier.reason)
        return
    if removal is None:
        if has_bytes and not is_current:
            products.publish(tx, winner)
        return
    is_correction = has_bytes and winner.files != removal.product.files
    is_withdrawn = removal.how == "withdrawn"
    if is_correction and (is_withdrawn or prior_removal):
        if not is_current:
            products.publish(tx, winner)
        if is_withdrawn:
            audit_correction(tx, removal.product)
    elif prior_removal:
        # So that the removal names the winner's files, and a reinstatement brings those back.
        if has_bytes:
            products.publish(tx, winner)
        products.end(tx, winner.id, removal.how, removal.actor, removal.reason)


def _removal_of(tx: Transaction, product_id: str) -> Removal | None:
    """Return a product's withdrawal or expiry, unless it only went with its delivery."""
    removal = removals.of(tx, product_id)
    return None if removal and removal.delivery else removal


def _earlier_removal(tx: Transaction, product: Product) -> Removal | None:
    """Return the withdrawal or expiry that ended a product's last version with these files, or None."""
    same = [
        number
        for number, known in products.versions_of(tx, product.id).items()
        if known.files == product.files
    ]
    found = removals.history(tx, same[-1:])
    return found[-1] if found and not found[0].delivery else None


def _supersede_namesakes(tx: Transaction, latest: Product, current: dict[int, Product]) -> None:
    """End the other tables that have the name of `latest`, but for those that a baseline needs."""
    for version, table in current.items():
        is_namesake = _are_namesakes(table, latest) and table.id != latest.id
        if is_namesake and not baselines.holds_or_will_hold(tx, version):
            products.supersede(tx, table.id)


def _with_latest_files(tx: Transaction, winners: Sequence[Product]) -> list[Product]:
    """Return these products, each file replaced by its latest correction.

    One day of TM5 output can come in several archives and loose. Its correction counts in all of them.
    """

    def slot(product: Product, file: File) -> object:
        # A conventional name holds the generation time, and NISE's does not.
        return (
            (file.name, product.origin) if read_name(file.name) else (product.id, product.files.index(file))
        )

    start = min(product.validity_start for product in winners)
    stop = max(product.validity_stop for product in winners)
    # Each file counts only at its first arrival, so that a late copy never undoes a correction.
    first_arrivals = dict.fromkeys(
        (slot(delivered.product, file), file)
        for delivered in _delivered_versions(tx, winners[0], start, stop)
        for file in delivered.product.files
    )
    latest = dict(first_arrivals.keys())
    return [
        replace(product, files=tuple(latest[slot(product, file)] for file in product.files))
        for product in winners
    ]


def _delivered_versions(tx: Transaction, like: Product, start: datetime, stop: datetime) -> list[_Delivered]:
    """Return all that was ever delivered of a product's type and class for a period, in order of arrival."""
    versions = _made_alike(like, products.history(tx, _search_near(like, start, stop)))
    first_deliveries = products.first_deliveries(tx, versions)
    keys = arrival_order.sort_keys(tx, first_deliveries.values())
    return [
        _Delivered(first, version, kinds.as_kind(tx, versions[version], like.kind), versions[version].kind)
        for version, first in sorted(first_deliveries.items(), key=lambda it: (keys[it[1]], it[0]))
    ]


def _search_near(like: Product, start: datetime, stop: datetime) -> products.Search:
    alike = {key: getattr(like, key) for key in ("mission", "type", "file_class")}
    return products.Search(**alike, start=start, stop=stop, stored_only=True)


def _made_alike(like: Product, found: dict[int, Product]) -> dict[int, Product]:
    """Return those that came whole if `like` did, as tables or not, or else those that were assembled."""
    is_assembled = like.kind is Kind.ASSEMBLED
    return {n: other for n, other in found.items() if (other.kind is Kind.ASSEMBLED) == is_assembled}


def _removal_as_registered(tx: Transaction, delivery: int, product: Product) -> Removal | None:
    """Return a product's withdrawal from when it was only registered, unless a checksum shows other bytes."""
    for _, known, removal in removals.named(tx, product.name):
        if removal and is_replaced_by(known, product):
            # What was converted or unpacked was registered with the checksum of the delivered file.
            same = None, deliveries.by_number(tx, delivery).sha256
            if known.checksums == product.checksums or known.checksums[0] in same:
                return replace(removal, product=product)
    return None


def _are_namesakes(one: Product, other: Product) -> bool:
    """Return whether two stored products have one name, however each spells its open ends."""
    return (read_name(one.name) or one.name) == (read_name(other.name) or other.name)


def _is_other_id(one: Product, other: Product) -> bool:
    """Return whether two products are one issue under two ids, as when one of them came as a table."""
    return one.id != other.id and _issue_key(one) == _issue_key(other)


def _issue_key(product: Product) -> tuple[object, ...]:
    return product.name, product.origin, product.span, product.generated_at


def _content_key(product: Product) -> tuple[object, ...]:
    return product.validity_start, product.validity_stop, product.checksums
