"""Write the JSON of baselines, of their changes, and of the previews of those."""

from collections.abc import Mapping
from typing import Literal, Self

from fastapi import Request
from pydantic import BaseModel, Field

from auxstage.api.documents import Moment, Page, ProductDocument
from auxstage.api.named_files import NamedFilesDocument
from auxstage.api.preconditions import Digest
from auxstage.api.recall import RecallLink
from auxstage.baselines import effects
from auxstage.baselines.effects import Effect
from auxstage.catalog import baselines
from auxstage.catalog.baselines import Baseline
from auxstage.catalog.campaigns import Campaign
from auxstage.catalog.database import Transaction
from auxstage.selection.baselines import Members
from auxstage.selection.standing import Outranked
from auxstage.selection.windows import OPEN_END, from_micros


class Difference(BaseModel):
    """A product that is added (no `old`), removed (no `new`) or replaced, with the modes concerned."""

    modes: list[str]
    old: ProductDocument | None
    new: ProductDocument | None

    @classmethod
    def between(
        cls, before: Mapping[str, Members], after: Mapping[str, Members], request: Request
    ) -> list[Self]:
        """List how the products of some modes differ between two states."""
        return [
            cls(
                modes=modes,
                old=ProductDocument.of(old, request) if old else None,
                new=ProductDocument.of(new, request) if new else None,
            )
            for (old, new), modes in Effect(before, after).differences().items()
        ]


class Differences(BaseModel):
    """The products that differ between two baselines."""

    differences: list[Difference]


class OutrankedDocument(BaseModel):
    """A period for which a table is in the baseline, and yet others are selected. An open end is null."""

    product: ProductDocument
    modes: list[str]
    start: Moment | None
    stop: Moment | None
    whole: bool = Field(description="Whether that is all of its validity, so that no processor gets it.")
    by: ProductDocument = Field(description="The table that is selected at the period's start.")
    others: int = Field(description="How many more tables are selected within the period.")

    @classmethod
    def all_of(cls, found: Mapping[Outranked, list[str]], request: Request) -> list[Self]:
        """Describe these periods, each with its modes."""
        return [
            cls(
                product=ProductDocument.of(period.table, request),
                modes=modes,
                start=None if period.start == -OPEN_END else from_micros(period.start),
                stop=None if period.stop == OPEN_END else from_micros(period.stop),
                whole=period.is_whole,
                by=ProductDocument.of(period.by, request),
                others=period.others,
            )
            for period, modes in found.items()
        ]


class BaselineSummary(BaseModel):
    """A baseline without its products."""

    number: int
    mission: str
    action: str
    modes: list[str]
    active_in: list[str]
    state: Literal["scheduled", "active", "past", "cancelled"]
    actor: str
    reason: str
    created_at: Moment
    effective_from: Moment
    replaces: int | None
    undoes: int | None = None
    """The baseline that it undid, if it is a rollback that was given no number."""
    campaign: str | None = None
    """The campaign whose baseline it is. Those of operations have none."""
    replaced_by: int | None = Field(None, description="If it was cancelled to be made anew: the new one.")
    named_files: NamedFilesDocument = Field(
        NamedFilesDocument.of([]),
        description="The files that it takes out and brings in. A cancellation answers the reverse.",
    )

    @classmethod
    def of(cls, tx: Transaction, baseline: Baseline, seen_by: Campaign | None = None, **more: object) -> Self:
        """Describe a baseline, with its state at the transaction's moment. `more` is for a subclass.

        A baseline of operations is `seen_by` a campaign that started from it with its state there.
        """
        modes, line = list(baseline.change), seen_by.name if seen_by else baseline.campaign
        current = {
            mode: baselines.active(tx, baseline.mission, mode, campaign=line)
            for mode in ([seen_by.mode] if seen_by else modes)
        }
        active_in = [mode for mode, active in current.items() if active and active.number == baseline.number]
        if baseline.cancelled_at:
            state = "cancelled"
        elif active_in:
            state = "active"
        elif baseline.effective_from > tx.at:
            state = "scheduled"
        else:
            state = "past"
        derived: dict[str, object] = {
            "modes": modes,
            "active_in": active_in,
            "state": state,
            "undoes": baseline.undoes,
        }
        derived |= {
            "replaced_by": baselines.successor_of(tx, baseline),
            "named_files": NamedFilesDocument.of(effects.changes_of(tx, baseline).files()),
        }
        return cls.model_validate(vars(baseline) | derived | more)


class BaselineDocument(BaselineSummary):
    """A baseline with its products, by mode."""

    products: dict[str, list[ProductDocument]]
    """The products of each mode that it changes."""
    outranked: list[OutrankedDocument] = Field([], description="A change gives those of its types only.")
    cancel_digest: str | None = Field(None, description="In a GET of a scheduled one: If-Match to cancel it.")
    announcement: str | None = Field(None, description="In a change's answer: what was done, in a sentence.")
    warnings: list[str] = Field([], description="In a change's answer: where a new table is not selected.")

    @classmethod
    def with_products(cls, tx: Transaction, baseline: Baseline, request: Request, **more: object) -> Self:
        """Describe a baseline with its products. `more` is for a subclass."""
        by_mode = {
            mode: member_documents(baselines.members(tx, baseline, mode), request) for mode in baseline.change
        }
        return cls.of(tx, baseline, None, products=by_mode, **more)


class RollbackDocument(BaselineDocument):
    """The baseline that a rollback has made."""

    recall: RecallLink | None = None
    """The jobs that were given the products that went."""


class BaselinePage(Page):
    """A page of baselines."""

    baselines: list[BaselineSummary]


class ActiveMode(BaseModel):
    """The baseline that is active in one mode, if any, with its products."""

    baseline: int | None
    products: list[ProductDocument]
    ignored: list[str] = Field(default_factory=list)
    """The ids of those that do not count, since the packs have changed or dropped their type or this mode."""


class ActiveBaselines(BaseModel):
    """The active baseline of each mode."""

    modes: dict[str, ActiveMode]
    as_of: Moment
    outranked: list[OutrankedDocument] = Field(
        default_factory=list, description="Left out if there are none."
    )


class ChangePreview(Differences):
    """What a change would do: the products that go and come, and what bears on them."""

    mission: str
    campaign: str | None = None
    effective_from: Moment | None = Field(description="null if it takes effect at once.")
    named_files: NamedFilesDocument
    outranked: list[OutrankedDocument] = Field(description="Afterwards, among the types that it changes.")
    scheduled: list[BaselineSummary] = Field(description="Later changes to those. They still take effect.")
    digest: Digest


class RollbackPreview(ChangePreview):
    """What a rollback would do: the baselines that it undoes, and the products that go and come."""

    undoes: list[BaselineSummary]
    """The latest first."""
    restores: dict[str, int | None]
    """By mode, the baseline whose products return. null is the time before the first, which had none."""
    scheduled: list[BaselineSummary] = Field(description="All later changes to those modes.")
    seen: int
    """The newest baseline."""
    recall: RecallLink
    """The jobs that were given the products that go."""


def member_documents(members: Members, request: Request) -> list[ProductDocument]:
    """Describe the products of one mode, in the order of their names."""
    in_order = sorted(members.values(), key=lambda product: product.name)
    return [ProductDocument.of(product, request) for product in in_order]
