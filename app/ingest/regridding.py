"""Publish copies on a reduced Gaussian grid. It comes last, so that no original waits for it or is lost."""

from collections.abc import Iterator
from pathlib import Path

from auxstage.catalog import files, products, removals
from auxstage.catalog.database import Transaction
from auxstage.converters import InputError, Options, Output, Source, convert
from auxstage.converters.admission.terms import Bundle
from auxstage.converters.isolation import LimitError
from auxstage.converters.names import read_name
from auxstage.deployment.deployment import Deployment
from auxstage.products import publication, stored_files
from auxstage.selection.products import File, Product


def regrid(deployment: Deployment, delivery: int) -> Iterator[str]:
    """Safe to repeat. Gives a warning for each product that stays without a copy."""
    with deployment.catalog.read() as tx:
        brought = products.of_delivery(tx, delivery).values()
    for product in brought:
        if not (options := deployment.settings.regrid.get(product.type)):
            continue
        with deployment.catalog.read() as tx:
            if _is_past(tx, product, options):
                continue
        try:
            copies = [_copy(deployment, file, options) for file in product.files]
        except (InputError, LimitError) as error:
            yield f"{product.name} is published, but not on {options.grid}: {error}"
            continue
        copy = publication.product_of(
            Bundle.of(list(map(_described, copies))), copies, deployment.own_missions
        )
        with deployment.catalog.write() as tx:
            publication.publish(tx, delivery, copy)


def _is_past(tx: Transaction, product: Product, options: Options) -> bool:
    """A new copy of what is withdrawn, expired or long corrected would bring that back."""
    if removals.of(tx, product.id):
        return True
    copies = files.by_recipe(tx, [_recipe(file, options) for file in product.files], purged_too=True)
    is_current = any(it.files == product.files for it in products.named(tx, product.id).values())
    if is_current and len(copies) < len(product.files):
        return False
    return bool(files.purged(tx, [*product.files, *copies.values()]))


def _recipe(file: File, options: Options) -> str:
    return f"{options.grid}:{'+'.join(sorted(options.fields))}:{file.name}:{file.sha256}"


def _copy(deployment: Deployment, file: File, options: Options) -> File:
    """Made once, so that known bytes give a known copy, which undoes no correction."""
    recipe = _recipe(file, options)
    if made := stored_files.claim(deployment, [recipe]):
        return made[recipe]
    with deployment.store.scratch() as scratch:
        source = Source(deployment.fetch(file, scratch), file.name)
        (output,) = convert(
            [source], scratch, options, types=deployment.own_types, isolation=deployment.isolation
        ).files
        return stored_files.keep(deployment, [(recipe, output)])[recipe]


def _described(copy: File) -> Output:
    if (name := read_name(copy.name)) is None:
        raise ValueError(f"{copy.name} is not a conventional name")
    times = name.validity_start, name.validity_stop, name.generated_at
    return Output(Path(copy.name), name.mission, name.type, name.file_class, *times, {})
