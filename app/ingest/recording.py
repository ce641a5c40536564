"""Record in the catalog what a checked delivery brings, or that it is a duplicate."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from auxstage.catalog import audit, deliveries, delivery_withdrawals, files, forecasts, products, removals
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import Delivery
from auxstage.catalog.forecasts import Run
from auxstage.catalog.named_files import FileChange
from auxstage.converters import Output
from auxstage.converters.admission.identity import has_informative_name
from auxstage.converters.admission.terms import Admission, Claims, DeclaredType
from auxstage.ingest.instructions import Instructions
from auxstage.lifecycle import repeats
from auxstage.missions.packs import Missions
from auxstage.products import publication, token_scope
from auxstage.selection.products import Product


def record_admission(
    tx: Transaction,
    missions: Missions,
    delivery: Delivery,
    sha256: str,
    admitted: Admission,
    parts: Mapping[str, Output],
    whole: Sequence[Product],
) -> None:
    """Add a delivery's forecast parts to their runs, and publish the products that it brought whole."""
    details = [part.details for part in parts.values()]
    if original := repeats.withdrawn_with_content(tx, missions, details, whole):
        # A withdrawn delivery in another wrapping, such as gzip.
        _record_duplicate(tx, delivery, sha256, original, parts)
        return
    for recipe, part in parts.items():
        is_other = missions.named(part.mission).is_other_class(part.file_class)
        run = Run(part.mission, part.generated_at, part.details["origin"] if is_other else "")
        forecasts.add_part(tx, run, part.type, delivery.number, recipe)
    earlier_deliveries = [
        first for product in whole if (first := publication.publish(tx, delivery.number, product))
    ]
    has_new_files = bool(parts) or len(earlier_deliveries) < len(whole)
    if has_new_files:
        warnings = [*admitted.warnings, *(f"overruled: {fault}" for fault in admitted.overruled)]
        deliveries.note_conversion(tx, delivery.id, sha256, warnings, None)
    else:
        # Known files in another wrapping.
        deliveries.note_conversion(
            tx, delivery.id, sha256, [], deliveries.by_number(tx, earlier_deliveries[0]).id
        )
    if admitted.overruled:
        overruled = {"id": delivery.id, "faults": admitted.overruled}
        reason = delivery.instructions["reason"]
        named = [replace(delivery, sha256=sha256).named(FileChange.DELIVERED)]
        audit.record(
            tx, delivery.sender, "delivery.overrule", delivery.filename, reason, overruled, files=named
        )


def record_if_duplicate(
    tx: Transaction,
    delivery: Delivery,
    sha256: str,
    types: Sequence[DeclaredType],
    parts: Mapping[str, Output] | None,
) -> bool:
    """Record a delivery of known bytes as a duplicate. Return whether nothing is left to record of it.

    Known bytes are no duplicate if their name or their sender now says that they are something else.
    `parts` is None until its files are stored. It is not recorded before then if a withdrawal may need them.
    Raise `ForbiddenError` if the original brought what the sender's scope leaves out.
    """
    # A worker that was thought dead, or the one that took over from it, may have been quicker.
    if (recorded := deliveries.get(tx, delivery.id)).converted_at or recorded.ended_at:
        return True
    original = deliveries.original_of(tx, sha256)
    while original and _is_something_else(tx, delivery, original, types):
        original = deliveries.original_of(tx, sha256, after=original.number)
    if original is None or (parts is None and _lacks_bytes(tx, original)):
        return False
    token_scope.check_duplicate(tx, delivery, original, types)
    _record_duplicate(tx, delivery, sha256, original, parts or {})
    return True


def _is_something_else(
    tx: Transaction, delivery: Delivery, original: Delivery, types: Sequence[DeclaredType]
) -> bool:
    """Return whether a delivery's name or sender makes of an original's bytes what that was not."""
    if _is_undeclared(tx, original, types):
        return True
    claims, original_claims = (Instructions(**each.instructions).claims for each in (delivery, original))
    if claims != Claims() or has_informative_name(delivery.filename, types):
        return (delivery.filename, claims) != (original.filename, original_claims)
    # GRIB that names no mission is for the first that has forecasts.
    default = next((type_.mission for type_ in types if type_.forecast and type_.forecast.types), None)
    return any(run.mission != default for run in forecasts.runs_of(tx, original.number))


def _is_undeclared(tx: Transaction, original: Delivery, types: Sequence[DeclaredType]) -> bool:
    """Return whether a delivery brought a type or class that the packs have dropped or renamed since.

    Its bytes may then come again under the new name, unless they are withdrawn.
    """
    classes = {(type_.mission, type_.name): type_.file_classes for type_ in types}
    brought = products.of_delivery(tx, original.number).values()
    if all(product.file_class in classes.get((product.mission, product.type), ()) for product in brought):
        return False
    removed = filter(None, (removals.of(tx, product.id) for product in brought))
    is_withdrawn = any(removal.how == "withdrawn" for removal in removed)
    return not is_withdrawn and not delivery_withdrawals.of(tx, original.number)


def _record_duplicate(
    tx: Transaction, delivery: Delivery, sha256: str, original: Delivery, parts: Mapping[str, Output]
) -> None:
    """Give a duplicate what its original brought. It is withdrawn for as long as the original is."""
    if withdrawal := delivery_withdrawals.of(tx, original.number):
        delivery_withdrawals.add(tx, delivery.number, withdrawal.named, withdrawal.actor, withdrawal.reason)
    # The original was converted first, but may have arrived second. Files count from their first arrival.
    forecasts.share_parts(tx, original.number, delivery.number)
    # Parts that were made anew stand in for those whose bytes are gone.
    shared = {part.file for part in forecasts.parts_of_delivery(tx, delivery.number)}
    runs = forecasts.runs_of(tx, delivery.number)
    for recipe, file in files.by_recipe(tx, parts).items():
        part = parts[recipe]
        fitting = [
            run
            for run in runs
            if run.analysis == part.generated_at and run.origin in ("", part.details["origin"])
        ]
        if fitting and file not in shared:
            forecasts.add_part(tx, fitting[-1], part.type, delivery.number, recipe)
    publication.link_duplicate(tx, original.number, delivery.number)
    deliveries.note_conversion(tx, delivery.id, sha256, [], original.id)


def _lacks_bytes(tx: Transaction, original: Delivery) -> bool:
    """Return whether a delivery has lost files that a withdrawal since may want back."""
    if not delivery_withdrawals.any_from(tx, original.number):
        return False
    brought = [part.file for part in forecasts.parts_of_delivery(tx, original.number)]
    whole = products.brought_whole(tx, original.number).values()
    return bool(files.purged(tx, [*brought, *(file for product in whole for file in product.files)]))
