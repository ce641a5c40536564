"""Name the files that leave and enter selection with a change, also those that are yet to be assembled."""

from collections.abc import Iterable, Sequence

from auxstage.catalog import files
from auxstage.catalog.database import Transaction
from auxstage.catalog.forecasts import Run
from auxstage.catalog.named_files import FileChange, NamedFile
from auxstage.deployment.deployment import Deployment
from auxstage.forecasts.assembly import Assembler, recipe
from auxstage.forecasts.run_record import Published
from auxstage.selection.products import File, Product


def changed_files(
    deployment: Deployment,
    tx: Transaction,
    before: Iterable[Product],
    now: Iterable[Product],
    runs: Sequence[Run],
) -> list[NamedFile]:
    """Name the files that go from `before`, and those that come once the `runs` among `now` are assembled."""
    old = {file: product.id for product in before for file in product.files}
    new: dict[File, str | None] = {file: product.id for product in now for file in product.files}
    to_be_made = []
    for run in runs:
        current = Published.read(tx, run).current
        for file_class, contents in Assembler(deployment).planned(tx, run).items():
            for file in (file for it in current if it.file_class == file_class for file in it.files):
                new.pop(file, None)
            wanted = {recipe(file_class, content): content for content in contents}
            made = files.by_recipe(tx, wanted)
            new |= dict.fromkeys(made.values())
            to_be_made += [content.name(file_class) for key, content in wanted.items() if key not in made]
    gone = [NamedFile.of(FileChange.REMOVED, file, id_) for file, id_ in old.items() if file not in new]
    come = [NamedFile.of(FileChange.ADDED, file, id_) for file, id_ in new.items() if file not in old]
    come += [NamedFile(FileChange.ADDED, name) for name in to_be_made]
    return [file for side in (gone, come) for file in sorted(side, key=lambda file: file.name)]
