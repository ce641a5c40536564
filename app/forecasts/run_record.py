"""What withdrawals and expiry leave of a forecast run's steps."""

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
    """All that was ever assembled of a run. A plan holds for as long as this stays the same."""

    versions: Mapping[int, Product]
    current: Sequence[Product]
    removals: Sequence[Removal]

    @classmethod
    def read(cls, tx: Transaction, run: Run) -> Self:
        versions, standing = dict[int, Product](), list[Product]()
        # Type by type, as only then an index leads to the run.
        for type_ in forecasts.types_of(tx, run):
            of_run = products.Search(
                mission=run.mission, type=type_, kind=Kind.ASSEMBLED, generated_at=run.analysis
            )
            versions |= products.history(tx, of_run)
            standing += products.search(tx, of_run).values()
        return cls(versions, standing, removals.history(tx, list(versions)))

    @property
    def withdrawn(self) -> list[Product]:
        """Those that no version has followed, even if they have expired since."""
        latest = {product.id: number for number, product in self.versions.items()}
        return [
            r.product for r in self.removals if r.how == "withdrawn" and latest[r.product.id] == r.version
        ]

    @property
    def displaced(self) -> list[Product]:
        """The OFFL products without a successor, which a late step of another grid or levels has ended."""
        last = {p.type: (number, p) for number, p in self.versions.items() if p.file_class == OFFLINE}
        removed = {removal.version for removal in self.removals}
        return [p for number, p in last.values() if number not in removed and p not in self.current]

    def awaits_offline_file(self, type_: str) -> bool:
        """Whether a late step may yet make it, and needs the other parts for that."""
        was_made = any((p.type, p.file_class) == (type_, OFFLINE) for p in self.versions.values())
        return not was_made or any(product.type == type_ for product in self.displaced)

    def has_expired(self, file_class: str, step: Content) -> bool:
        expired = [removal.product for removal in self.removals if removal.how == "expired"]
        kept = [*self.current, *(product for product in self.withdrawn if product not in expired)]
        return holds(expired, file_class, step) and not holds(kept, file_class, step)


@dataclass(frozen=True)
class RunRecord:
    published: Published
    parts: Sequence[Content]
    """In order of arrival, whether their bytes are left or not."""
    contents: Mapping[File, Content]
    sources: Mapping[File, Content]
    """The files whose bytes are left. An OFFL file outlives its parts, and then serves in their place."""

    @classmethod
    def read(cls, tx: Transaction, run: Run) -> Self:
        contents = {file: Content.from_json(it) for file, it in forecasts.files_of(tx, run).items()}
        parts = dict.fromkeys(part.file for part in forecasts.parts_of(tx, run))
        gone = files.purged(tx, contents)
        sources = {file: contents[file] for file in (*parts, *contents) if file not in gone}
        return cls(Published.read(tx, run), [contents[file] for file in parts], contents, sources)

    def usable(self, steps: Steps, file_class: str) -> Steps:
        """Without the steps that have expired, and with those held back that a withdrawal stops."""
        left = {(it.type, step) for it in self.sources.values() for step in (*it.steps,) or (None,)}
        usable = Steps({}, [wait for wait in steps.waits if (wait.type, wait.step) in left])
        for type_, of_type in steps.complete.items():
            stops = [
                p for p in self.published.withdrawn if p.type == type_ and not self._corrects(of_type, p)
            ]
            corrected = [p for p in self.published.withdrawn if p.type == type_ and p not in stops]
            for step in of_type:
                if self.published.has_expired(file_class, step) or not self.sources_of(step):
                    continue
                if not holds(corrected, file_class, step) and (stop := self._stop(stops, file_class, step)):
                    if not holds([stop], file_class, step):
                        usable.waits.append(Wait(type_, step.steps[0], reinstatement(stop)))
                else:
                    usable.complete.setdefault(type_, []).append(step)
        return usable

    def sources_of(self, content: Content) -> dict[File, Content]:
        """Files that together hold all its fields, or none."""
        lacking, found = set(content.fields.items()), {}
        for file, source in self.sources.items():
            if lacking and source.grid == content.grid and not lacking.isdisjoint(source.fields.items()):
                found[file] = source
                lacking.difference_update(source.fields.items())
        return {} if lacking else found

    def _stop(self, withdrawn: Sequence[Product], file_class: str, step: Content) -> Product | None:
        """A withdrawn run gains no step, and no OFFL file is made of withdrawn steps. What stands goes on."""
        if not withdrawn or holds(self.published.current, file_class, step):
            return None
        own = [product for product in withdrawn if product.file_class == file_class]
        origins = [p for p in withdrawn if file_class == OFFLINE and holds([p], NEAR_REAL_TIME, step)]
        return next((p for p in own if holds([p], file_class, step)), next(iter(own + origins), None))

    def _corrects(self, steps: Iterable[Content], product: Product) -> bool:
        """Only other values for a field that it had are a correction. Further fields are not, nor is z."""
        had = {key: value for file in product.files for key, value in self.contents[file].fields.items()}
        now = ((key, value) for step in steps for key, value in step.fields.items() if key != Z)
        return any(had.get(key, value) != value for key, value in now)


def reinstatement(withdrawn: Product) -> str:
    return f"{withdrawn.name} to be reinstated or corrected"


def holds(among: Iterable[Product], file_class: str, step: Content) -> bool:
    return any(
        (p.type, p.file_class) == (step.type, file_class)
        and p.validity_start <= step.validity[0] <= p.validity_stop
        for p in among
    )
