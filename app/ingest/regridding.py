"""Publish copies of a delivery's products on a reduced Gaussian grid, for the types that the settings name.

This runs after the originals are published, so that none waits for its copy, or is lost if that fails.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from auxstage.catalog import delivery_withdrawals, files, products, removals
from auxstage.catalog.database import Transaction
from auxstage.converters import InputError, Options, Output, Source, convert
from auxstage.converters.admission.terms import Bundle, DeclaredType
from auxstage.converters.forecasts.spec import MISSION
from auxstage.converters.isolation import LimitError
from auxstage.converters.names import read_name
from auxstage.deployment.deployment import Deployment
from auxstage.products import publication, stored_files
from auxstage.selection.products import File, Product


def regrid(deployment: Deployment, delivery: int) -> Iterator[str]:
    """Make and publish the copies, and yield a warning for each product that gets none.

    Nothing happens until the warnings are read. It is safe to repeat.
    """
    with deployment.catalog.read() as tx:
        if delivery_withdrawals.of(tx, delivery):
            return
        brought, missions = products.of_delivery(tx, delivery).values(), deployment.packs.at(tx)
    for product in brought:
        if not (options := deployment.settings.regrid.get(product.type)):
            continue
        options = replace(options, mission=product.mission)
        with deployment.catalog.read() as tx:
            if _is_outdated(tx, product, options):
                continue
            types = deployment.types_at(tx)
        try:
            copies = [_copy(deployment, file, options, types) for file in product.files]
        except (InputError, LimitError) as error:
            yield f"{product.name} is published, but not on {options.grid}: {error}"
            continue
        copy = publication.product_of(Bundle.of(list(map(_as_output, copies))), copies, missions)
        with deployment.catalog.write() as tx:
            publication.publish(tx, delivery, copy)


def _is_outdated(tx: Transaction, product: Product, options: Options) -> bool:
    """Return whether a product is withdrawn, expired, outranked or long corrected, and gets no copy."""
    if removals.of(tx, product.id) or _is_outranked(tx, product):
        return True
    copies = files.by_recipe(tx, [_recipe(file, options) for file in product.files], purged_too=True)
    is_current = any(current.files == product.files for current in products.named(tx, product.id).values())
    if is_current and len(copies) < len(product.files):
        return False
    return bool(files.purged(tx, [*product.files, *copies.values()]))


def _is_outranked(tx: Transaction, product: Product) -> bool:
    """Return whether selection prefers another product of the same slot, as with NISE from two sensors.

    Their copies would have one name, so the later to arrive would win.
    """
    return any(
        (other.span, other.generated_at) == (product.span, product.generated_at) and other.name > product.name
        for other in publication.current_near(tx, product)
        if other.id != product.id
    )


def _recipe(file: File, options: Options) -> str:
    # Release 0.1.0 made copies only for Sentinel-5P, and their recipes name no mission.
    mission = "" if options.mission == MISSION else f":{options.mission}"
    return f"{options.grid}:{'+'.join(sorted(options.fields))}:{file.name}:{file.sha256}{mission}"


def _copy(deployment: Deployment, file: File, options: Options, types: Sequence[DeclaredType]) -> File:
    """Return the regridded copy of a file. It is made only once, so a repeat undoes no correction."""
    recipe = _recipe(file, options)
    if made := stored_files.find_and_protect(deployment, [recipe]):
        return made[recipe]
    with deployment.store.scratch() as scratch:
        source = Source(deployment.fetch(file, scratch), file.name)
        (output,) = convert([source], scratch, options, types=types, isolation=deployment.isolation).files
        return stored_files.store_by_recipe(deployment, [(recipe, output)])[recipe]


def _as_output(copy: File) -> Output:
    if (name := read_name(copy.name)) is None:
        raise ValueError(f"{copy.name} is not a conventional name")
    times = name.validity_start, name.validity_stop, name.generated_at
    return Output(Path(copy.name), name.mission, name.type, name.file_class, *times, {})
