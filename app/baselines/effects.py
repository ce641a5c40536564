"""Tell which products and files a baseline takes out and brings in."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from auxstage.catalog import baselines, named_files, products
from auxstage.catalog.baselines import Baseline
from auxstage.catalog.database import Transaction
from auxstage.catalog.named_files import FileChange, NamedFile
from auxstage.selection.baselines import Members, content_key, differences
from auxstage.selection.products import Product


class Effect(NamedTuple):
    """The products before and after a change, in each mode that it changes."""

    before: Mapping[str, Members]
    after: Mapping[str, Members]

    def differences(self) -> dict[tuple[Product | None, Product | None], list[str]]:
        """Return each product that goes, paired with the one that comes in its place, and their modes."""
        return {
            (old, new): modes
            for (old, new), modes in differences(self.before, self.after).items()
            if not (old and new and content_key(old) == content_key(new))
        }

    def files(self) -> list[NamedFile]:
        """Name the files that go, and then those that come."""
        modes_of: dict[tuple[FileChange, Product], list[str]] = {}
        for pair, modes in self.differences().items():
            for change, product in zip((FileChange.REMOVED, FileChange.ADDED), pair, strict=True):
                if product:
                    modes_of.setdefault((change, product), []).extend(modes)
        return [
            file
            for wanted in (FileChange.REMOVED, FileChange.ADDED)
            for (change, product), modes in modes_of.items()
            if change is wanted
            for file in named_files.of_products(change, [product], [it for it in self.after if it in modes])
        ]

    def types(self) -> set[tuple[str, str]]:
        """Return each mode and type in which a product goes or comes."""
        return {
            (mode, product.type)
            for pair, modes in self.differences().items()
            for product in pair
            if product
            for mode in modes
        }

    def facts(self) -> list[dict[str, set[object]]]:
        """Return what counts for the digest of a preview: the products of the changed types, on each side.

        Those that stay count too, since they may be selected in place of one that comes.
        """
        types = self.types()
        return [
            {
                mode: {content_key(product) for product in members.values() if (mode, product.type) in types}
                for mode, members in side.items()
            }
            for side in self
        ]

    def undone(self) -> "Effect":
        """Return the opposite change."""
        return Effect(self.after, self.before)


def of_baseline(tx: Transaction, baseline: Baseline) -> Effect:
    """Return what a stored baseline does, or would have done had it not been cancelled."""
    return Effect(
        {mode: baselines.members(tx, before, mode) for mode, before in _preceding(tx, baseline)},
        {mode: baselines.members(tx, baseline, mode) for mode in baseline.change},
    )


def changes_of(tx: Transaction, baseline: Baseline) -> Effect:
    """Return `of_baseline` without the products that stay: enough to name its files."""
    sides = {
        mode: (baselines.versions_in(tx, before, mode), baselines.versions_in(tx, baseline, mode))
        for mode, before in _preceding(tx, baseline)
    }
    changed = products.by_version(tx, {version for old, new in sides.values() for version in old ^ new})
    return Effect(
        {mode: {version: changed[version] for version in old - new} for mode, (old, new) in sides.items()},
        {mode: {version: changed[version] for version in new - old} for mode, (old, new) in sides.items()},
    )


def files_of_entry(tx: Transaction, action: str, baseline: Baseline) -> list[NamedFile]:
    """Name the files for an audit entry on a baseline. Those of a cancellation go the other way."""
    effect = changes_of(tx, baseline)
    return (effect.undone() if action.rpartition(".")[2] == "cancel" else effect).files()


def _preceding(tx: Transaction, baseline: Baseline) -> Iterator[tuple[str, Baseline | None]]:
    """Yield each mode of a baseline, with the baseline that it follows there."""
    for mode in baseline.change:
        if baseline.cancelled_at:
            # Others may have been put before its time since, and it was not made on top of those.
            number = baselines.previous_of(tx, baseline.number, mode)
            yield mode, baselines.get(tx, number) if number else None
        else:
            moment, up_to = baseline.effective_from, baseline.number - 1
            yield mode, baselines.active(tx, baseline.mission, mode, moment, up_to, baseline.campaign)
