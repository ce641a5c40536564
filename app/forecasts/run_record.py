"""What the catalog has of a forecast run, and what withdrawals and expiry leave of its steps."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from auxstage.catalog import files, forecasts, products, removals
from auxstage.catalog.database import Transaction
from auxstage.catalog.forecasts import Run
from auxstage.catalog.removals import Removal
from auxstage.converters.met.content import Content, Z
from auxstage.forecasts.run_plan import Steps, Wait
from auxstage.selection.products import File, Kind, Product

NEAR_REAL_TIME, OFFLINE = "NRTI", "OFFL"


@dataclass(frozen=True)
class Published:
    """Every product that was ever assembled of a run. A plan holds for as long as this stays the same."""

    versions: Mapping[int, Product]
    current: Sequence[Product]
    removals: Sequence[Removal]

    @classmethod
    def read(cls, tx: Transaction, run: Run) -> Self:
        """Read the products of a run from the catalog."""
        versions, current = dict[int, Product](), list[Product]()
        # Type by type, as only then an index leads to the run.
        for type_ in forecasts.types_of(tx, run):
            of_run = products.Search(
                mission=run.mission, type=type_, kind=Kind.ASSEMBLED, generated_at=run.analysis
            )
            versions |= products.history(tx, of_run)
            current += products.search(tx, of_run).values()
        return cls(versions, current, removals.history(tx, list(versions)))

    @property
    def withdrawn(self) -> list[Product]:
        """Return the withdrawn products that no version has followed, even if they have expired since."""
        latest = {product.id: version for version, product in self.versions.items()}
        return [
            removal.product
            for removal in self.removals
            if removal.how == "withdrawn" and latest[removal.product.id] == removal.version
        ]

    @property
    def displaced(self) -> list[Product]:
        """Return the OFFL products that a late step of another grid or levels ended without a successor."""
        last_of_type = {
            product.type: (version, product)
            for version, product in self.versions.items()
            if product.file_class == OFFLINE
        }
        removed = {removal.version for removal in self.removals}
        return [
            product
            for version, product in last_of_type.values()
            if version not in removed and product not in self.current
        ]

    def awaits_offline_file(self, type_: str) -> bool:
        """Return whether a late step may yet complete a type's OFFL file, which needs the other parts."""
        was_made = any(
            (product.type, product.file_class) == (type_, OFFLINE) for product in self.versions.values()
        )
        return not was_made or any(product.type == type_ for product in self.displaced)

    def has_expired(self, file_class: str, step: Content) -> bool:
        """Return whether retention has taken a step, and no current or withdrawn product still has it."""
        expired = [removal.product for removal in self.removals if removal.how == "expired"]
        kept = [*self.current, *(product for product in self.withdrawn if product not in expired)]
        return contains_step(expired, file_class, step) and not contains_step(kept, file_class, step)


@dataclass(frozen=True)
class RunRecord:
    """The products, parts and files of a run, as a plan needs them."""

    published: Published
    parts: Sequence[Content]
    """In order of arrival, whether their bytes are left or not."""
    contents: Mapping[File, Content]
    """What each file of the run holds, parts and published files alike."""
    sources: Mapping[File, Content]
    """The files whose bytes are left. An OFFL file outlives its parts, and then serves in their place."""

    @classmethod
    def read(cls, tx: Transaction, run: Run) -> Self:
        """Read all of a run from the catalog."""
        contents = {file: Content.from_json(details) for file, details in forecasts.files_of(tx, run).items()}
        parts = dict.fromkeys(part.file for part in forecasts.parts_of(tx, run))
        gone = files.purged(tx, contents)
        sources = {file: contents[file] for file in (*parts, *contents) if file not in gone}
        return cls(Published.read(tx, run), [contents[file] for file in parts], contents, sources)

    def usable(self, steps: Steps, file_class: str) -> Steps:
        """Return the steps that may be published, given what has expired and what is withdrawn.

        A complete step that
            has expired, or has no bytes left    is left out
            is in a corrected withdrawn product  is usable
            is in another withdrawn product      is left out
            is only blocked by one (`_blocker`)  waits for its reinstatement
        and any other is usable.
        """
        with_bytes = {
            (source.type, step) for source in self.sources.values() for step in tuple(source.steps) or (None,)
        }
        usable = Steps({}, [wait for wait in steps.waits if (wait.type, wait.step) in with_bytes])
        for type_, of_type in steps.complete.items():
            withdrawn = [product for product in self.published.withdrawn if product.type == type_]
            corrected = [product for product in withdrawn if self._corrects(of_type, product)]
            uncorrected = [product for product in withdrawn if product not in corrected]
            for step in of_type:
                if self.published.has_expired(file_class, step) or not self.sources_of(step):
                    continue
                is_corrected = contains_step(corrected, file_class, step)
                blocker = None if is_corrected else self._blocker(uncorrected, file_class, step)
                if blocker is None:
                    usable.complete.setdefault(type_, []).append(step)
                elif not contains_step([blocker], file_class, step):
                    usable.waits.append(Wait(type_, step.steps[0], reinstatement(blocker)))
        return usable

    def sources_of(self, content: Content) -> dict[File, Content]:
        """Return stored files that together hold all fields of `content`, or none if a field is gone."""
        lacking, found = set(content.fields.items()), {}
        for file, source in self.sources.items():
            if lacking and source.grid == content.grid and not lacking.isdisjoint(source.fields.items()):
                found[file] = source
                lacking.difference_update(source.fields.items())
        return {} if lacking else found

    def _blocker(self, withdrawn: Sequence[Product], file_class: str, step: Content) -> Product | None:
        """Return the withdrawn product that keeps a step from being published, if one does.

        A withdrawn run gains no step, and no OFFL file is made of withdrawn NRTI steps. A step that is
        published already stays so.
        """
        if not withdrawn or contains_step(self.published.current, file_class, step):
            return None
        blockers = [product for product in withdrawn if product.file_class == file_class]
        if holder := next(
            (product for product in blockers if contains_step([product], file_class, step)), None
        ):
            return holder
        if file_class == OFFLINE:
            blockers += [product for product in withdrawn if contains_step([product], NEAR_REAL_TIME, step)]
        return next(iter(blockers), None)

    def _corrects(self, steps: Iterable[Content], product: Product) -> bool:
        """Return whether these steps correct a product: some field that it has now has other values.

        Further fields are no correction, and neither is another z.
        """
        had = {key: value for file in product.files for key, value in self.contents[file].fields.items()}
        now = ((key, value) for step in steps for key, value in step.fields.items() if key != Z)
        return any(had.get(key, value) != value for key, value in now)


def reinstatement(withdrawn: Product) -> str:
    """Say what a step waits for while a withdrawn product blocks it."""
    return f"{withdrawn.name} to be reinstated or corrected"


def contains_step(among: Iterable[Product], file_class: str, step: Content) -> bool:
    """Return whether one of these products has this step in this file class."""
    return any(
        (product.type, product.file_class) == (step.type, file_class)
        and product.validity_start <= step.validity[0] <= product.validity_stop
        for product in among
    )
