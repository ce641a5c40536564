"""Work out which files hold what a delivery brought."""

from collections.abc import Iterator, Sequence
from itertools import compress

from auxstage.catalog import files, forecasts, products
from auxstage.catalog.database import Transaction
from auxstage.catalog.forecasts import Part, Run
from auxstage.catalog.job_records.given import with_copies
from auxstage.converters.met.content import Content, Field, Z
from auxstage.forecasts.run_plan import are_new
from auxstage.forecasts.run_record import Published
from auxstage.selection.products import File

_Values = set[tuple[Field, str]]


def files_from(tx: Transaction, delivery: int) -> set[File]:
    """Return every file that was ever published with a delivery's bytes, or was made from them."""
    whole = {file for product in products.brought_whole(tx, delivery).values() for file in product.files}
    return whole.union(*(_files_of_run(tx, run, delivery) for run in forecasts.runs_of(tx, delivery)))


def _files_of_run(tx: Transaction, run: Run, delivery: int) -> Iterator[File]:
    """Yield the files of a run that hold fields of a delivery. Their fields' digests tell."""
    parts = forecasts.parts_of(tx, run) + forecasts.parts_of(tx, run, withdrawn=True)
    parts.sort(key=lambda part: part.delivery)
    contents = [Content.from_json(part.details) for part in parts]
    own = list(compress(contents, (part.delivery == delivery for part in parts)))
    new, own_z = list(compress(contents, are_new(contents))), _own_z(parts, contents, delivery)
    published = {file for product in Published.read(tx, run).versions.values() for file in product.files}
    for file, details in files.details_by_file(tx, with_copies(tx, published)).items():
        content = Content.from_json(details)
        if content.fields.get(Z) in own_z or _holds_any(content, own, new):
            yield file


def _holds_any(file: Content, own: Sequence[Content], new: Sequence[Content]) -> bool:
    """Return whether a file holds one of the `own` parts, or fields that it can only have from one.

    A correction often repeats a step's good fields. Those then came with the part that the file holds whole,
    and do not tie the file to the other.
    """
    held = _values(file)

    def of_file(parts: Sequence[Content]) -> list[_Values]:
        return [_values(part) for part in parts if (part.type, part.grid) == (file.type, file.grid)]

    shared = [values for values in of_file(own) if not values.isdisjoint(held)]
    if not shared or any(values <= held for values in shared):
        return bool(shared)
    unexplained = held.difference(*(values for values in of_file(new) if values <= held))
    return any(not values.isdisjoint(unexplained) for values in shared)


def _own_z(parts: Sequence[Part], contents: Sequence[Content], delivery: int) -> set[str]:
    """Return the digests of the orography, z, that count as a delivery's own.

    Every surface file of a run holds z, and a provider may send it with each step. It then ties no delivery
    to the other steps.
    """
    steps: dict[int, set[tuple[str, int]]] = {part.delivery: set() for part in parts}
    senders: dict[str, set[int]] = {}
    for part, content in zip(parts, contents, strict=True):
        steps[part.delivery].update((content.type, step) for step in content.steps)
        if Z in content.fields:
            senders.setdefault(content.fields[Z], set()).add(part.delivery)
    return {
        digest
        for digest, numbers in senders.items()
        if delivery in numbers and (not steps[delivery] or all(steps[n] == steps[delivery] for n in numbers))
    }


def _values(content: Content) -> _Values:
    return {item for item in content.fields.items() if item[0] != Z}
