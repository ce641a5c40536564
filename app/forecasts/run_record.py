"""What the catalog has of a forecast run, and what withdrawals and expiry leave of its steps."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from auxstage.catalog import delivery_withdrawals, files, forecasts, products, removals
from auxstage.catalog.database import Transaction
from auxstage.catalog.delivery_withdrawals import DeliveryWithdrawal
from auxstage.catalog.forecasts import Part, Run
from auxstage.catalog.removals import Removal
from auxstage.converters.forecasts import origin
from auxstage.converters.met.content import Content, Field, Z
from auxstage.deployment.declared_types import operational_origins
from auxstage.forecasts.run_plan import Steps, Wait, complete_steps
from auxstage.missions.packs import Mission
from auxstage.selection.products import File, Kind, Product
from auxstage.settings import LevelRule

NEAR_REAL_TIME, OFFLINE = "NRTI", "OFFL"
"""The classes of a run's products, unless the pack names others."""


class Classes(NamedTuple):
    """The classes of a run's products. Only the operational run has an offline file."""

    per_step: str = NEAR_REAL_TIME
    offline: str | None = OFFLINE

    @classmethod
    def of(cls, run: Run, mission: Mission | None) -> Self:
        """Return the classes that a mission's pack gives a run."""
        if not (mission and (forecast := mission.forecast)):
            return cls()
        if run.origin:
            return cls(forecast.other_class, None)
        return cls(forecast.near_real_time_class, forecast.offline_class)


@dataclass(frozen=True)
class Published:
    """Every product that was ever assembled of a run. A plan holds for as long as this stays the same."""

    versions: Mapping[int, Product]
    current: Sequence[Product]
    removals: Sequence[Removal]
    classes: Classes = field(default_factory=Classes)

    @classmethod
    def read(cls, tx: Transaction, run: Run, mission: Mission | None = None) -> Self:
        """Read the products of a run from the catalog."""
        versions, current = dict[int, Product](), list[Product]()
        others = forecasts.OtherRuns.read(tx, run.mission, run.analysis)

        def is_own(product: Product) -> bool:
            return others.origin_of(product.origin, product.files[0]) == run.origin

        # Type by type, as only then an index leads to the run.
        for type_ in forecasts.types_of(tx, run):
            of_run = products.Search(
                mission=run.mission, type=type_, kind=Kind.ASSEMBLED, generated_at=run.analysis
            )
            versions |= {number: p for number, p in products.history(tx, of_run).items() if is_own(p)}
            current += filter(is_own, products.search(tx, of_run).values())
        return cls(versions, current, removals.history(tx, list(versions)), Classes.of(run, mission))

    @property
    def withdrawn(self) -> list[Product]:
        """Return the products that an operator withdrew by name, even if they have expired since."""
        return [removal.product for removal in self._last_withdrawals() if not removal.delivery]

    @property
    def undelivered(self) -> list[Product]:
        """Return the products that went with a withdrawn delivery."""
        return [removal.product for removal in self._last_withdrawals() if removal.delivery]

    @property
    def corrected(self) -> list[Removal]:
        """Return the withdrawals of products that a correction has ended, and no reinstatement."""
        by_id = {r.product.id: r for r in self.removals if r.how == "withdrawn" and not r.delivery}
        found = []
        for removal in by_id.values():
            later = [p for number, p in self.versions.items() if number > removal.version]
            successor = next((product for product in later if product.id == removal.product.id), None)
            if successor and successor.files != removal.product.files:
                found.append(removal)
        return found

    def _last_withdrawals(self) -> list[Removal]:
        """Return the withdrawals that no version has followed."""
        latest = {product.id: version for version, product in self.versions.items()}
        return [r for r in self.removals if r.how == "withdrawn" and latest[r.product.id] == r.version]

    @property
    def displaced(self) -> list[Product]:
        """Return the OFFL products that a late step of another grid or levels ended without a successor."""
        last_of_type = {
            product.type: (version, product)
            for version, product in self.versions.items()
            if product.file_class == self.classes.offline
        }
        removed = {removal.version for removal in self.removals}
        return [
            product
            for version, product in last_of_type.values()
            if version not in removed and product not in self.current
        ]

    def awaits_offline_file(self, type_: str) -> bool:
        """Return whether a late step may yet complete a type's OFFL file, which needs the other parts."""
        if not (offline := self.classes.offline):
            return False
        was_made = any(
            (product.type, product.file_class) == (type_, offline) for product in self.versions.values()
        )
        return not was_made or any(product.type == type_ for product in self.displaced)

    def has_expired(self, file_class: str, step: Content) -> bool:
        """Return whether retention has taken a step, and no current or withdrawn product still has it."""
        undelivered = {removal.version for removal in self.removals if removal.delivery}
        expired = [r.product for r in self.removals if r.how == "expired" and r.version not in undelivered]
        kept = [*self.current, *(product for product in self.withdrawn if product not in expired)]
        return contains_step(expired, file_class, step) and not contains_step(kept, file_class, step)


@dataclass(frozen=True)
class RunRecord:
    """The products, parts and files of a run, as a plan needs them."""

    published: Published
    parts: Sequence[Content]
    """Those that count, in order of arrival, whether their bytes are left or not."""
    contents: Mapping[File, Content]
    """What each file of the run holds, parts and published files alike."""
    sources: Mapping[File, Content]
    """The files whose bytes are left. An OFFL file outlives its parts, and then serves in their place."""
    withdrawn_parts: Sequence[tuple[Content, DeliveryWithdrawal]] = ()

    @classmethod
    def read(cls, tx: Transaction, run: Run, mission: Mission | None = None) -> Self:
        """Read all of a run from the catalog."""
        contents = {file: Content.from_json(details) for file, details in forecasts.files_of(tx, run).items()}
        parts = dict.fromkeys(part.file for part in parts_that_count(tx, run, mission))
        gone = files.purged(tx, contents)
        sources = {file: contents[file] for file in (*parts, *contents) if file not in gone}
        withdrawals = delivery_withdrawals.in_force(tx)
        withdrawn = [
            (contents[part.file], withdrawals[part.delivery])
            for part in (forecasts.parts_of(tx, run, withdrawn=True) if withdrawals else ())
        ]
        published = Published.read(tx, run, mission)
        return cls(published, [contents[file] for file in parts], contents, sources, withdrawn)

    def usable(self, steps: Steps, file_class: str) -> Steps:
        """Return the steps that may be published, given what has expired and what is withdrawn.

        A complete step that
            has expired, or has no bytes left                   is left out
            is in a withdrawn product, and is not corrected     is left out
            is only blocked by such a product (`_blocker`)      waits for its reinstatement
        and any other is usable.
        """
        with_bytes = {
            (source.type, step) for source in self.sources.values() for step in tuple(source.steps) or (None,)
        }
        usable = Steps({}, [wait for wait in steps.waits if (wait.type, wait.step) in with_bytes])
        corrected = self.wholly_corrected(steps)
        for type_, of_type in steps.complete.items():
            withdrawn = [p for p in self.published.withdrawn if p.type == type_ and p not in corrected]
            for step in of_type:
                if self.published.has_expired(file_class, step) or not self.sources_of(step):
                    continue
                if (blocker := self._blocker(withdrawn, corrected, file_class, step)) is None:
                    usable.complete.setdefault(type_, []).append(step)
                elif not contains_step([blocker], file_class, step):
                    usable.waits.append(Wait(type_, step.steps[0], reinstatement(blocker)))
        return usable

    def wholly_corrected(self, steps: Steps) -> list[Product]:
        """Return the withdrawn products of which every step is corrected, so that they may come back."""
        return [p for p in self.published.withdrawn if not self.uncorrected_steps(p, steps)]

    def uncorrected_steps(self, product: Product, steps: Steps) -> list[int]:
        """Return those of a product's steps, in seconds, that these steps do not correct."""
        own = {step for file in product.files for step in self.contents[file].steps}
        of_type = steps.complete.get(product.type, ())
        return sorted(own - {step.steps[0] for step in of_type if self._corrects(step, product)})

    def is_outdated(self, product: Product, levels: LevelRule) -> bool:
        """Return whether a product has values that were corrected since, or whose delivery is withdrawn."""
        steps = complete_steps(self.parts, levels).complete.get(product.type, ())
        return bool(self.withdrawal_in(product)) or any(self._corrects(step, product) for step in steps)

    def withdrawal_in(self, product: Product) -> DeliveryWithdrawal | None:
        """Return the withdrawal of a delivery that alone brought some field of a product, if there is one."""
        if not self.withdrawn_parts:
            return None
        fields = self._fields_of(product).items() - {item for p in self.parts for item in p.fields.items()}
        return next((why for part, why in self.withdrawn_parts if fields & part.fields.items()), None)

    def sources_of(self, content: Content) -> dict[File, Content]:
        """Return stored files that together hold all fields of `content`, or none if a field is gone."""
        lacking, found = set(content.fields.items()), {}
        for file, source in self.sources.items():
            if lacking and source.grid == content.grid and not lacking.isdisjoint(source.fields.items()):
                found[file] = source
                lacking.difference_update(source.fields.items())
        return {} if lacking else found

    def _blocker(
        self, withdrawn: Sequence[Product], corrected: Sequence[Product], file_class: str, step: Content
    ) -> Product | None:
        """Return the withdrawn product that keeps a step from being published, if one does.

        A withdrawn step comes back only if it is corrected itself. A withdrawn run gains no step, and no OFFL
        file is made of withdrawn NRTI steps. Any other step that is published already stays so.
        """
        bad = [product for product in withdrawn if not self._corrects(step, product)]
        if holder := next((product for product in bad if contains_step([product], file_class, step)), None):
            return holder
        if contains_step([*self.published.current, *withdrawn, *corrected], file_class, step):
            return None
        per_step = self.published.classes.per_step
        blockers = [product for product in withdrawn if product.file_class == file_class]
        blockers += [product for product in bad if contains_step([product], per_step, step)]
        return next(iter(blockers), None)

    def _corrects(self, step: Content, product: Product) -> bool:
        """Return whether a step corrects a product: some field that the product has now has other values.

        Further fields are no correction, and neither is another z.
        """
        had = self._fields_of(product)
        return any(had.get(key, value) != value for key, value in step.fields.items() if key != Z)

    def _fields_of(self, product: Product) -> dict[Field, str]:
        return {key: value for file in product.files for key, value in self.contents[file].fields.items()}


def parts_that_count(tx: Transaction, run: Run, mission: Mission | None) -> list[Part]:
    """Return a run's parts, without those that are withdrawn, and only of one origin.

    Several origins can be operational, such as two streams. The preferred one has the run to itself.
    """
    parts = forecasts.parts_of(tx, run)
    origins = [part.details.get("origin", origin.UNKNOWN) for part in parts]
    if len(set(origins)) < 2:
        return parts
    taken = origin.preferred(origins, operational_origins(mission))
    return [part for part, its_origin in zip(parts, origins, strict=True) if origin.agree(its_origin, taken)]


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
