"""The parts from which forecast runs are assembled, and the steps that are held back."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import delete, insert, select

from auxstage.catalog import files
from auxstage.catalog.database import Transaction
from auxstage.catalog.tables import files as files_table
from auxstage.catalog.tables import forecast_parts as parts
from auxstage.catalog.tables import held_steps, version_files
from auxstage.catalog.tables import product_versions as versions
from auxstage.selection.products import File, Kind


@dataclass(frozen=True, order=True)
class Run:
    """A forecast run, known by its mission and analysis time."""

    mission: str
    analysis: datetime


@dataclass(frozen=True)
class Part:
    """The file that one delivery brought for one step and type of a run."""

    delivery: int
    details: Mapping[str, Any]
    file: File


@dataclass(frozen=True)
class HeldStep:
    """A step that is held back from its run's product, and what it waits for."""

    run: Run
    file_class: str
    type: str
    step: int | None
    """In seconds after the analysis; None for z."""
    waits_for: str


def add_part(tx: Transaction, run: Run, type_: str, delivery: int, recipe: str) -> None:
    """Record the file of this recipe as a part that a delivery brought to a run."""
    file = select(files_table.c.number).where(files_table.c.recipe == recipe).scalar_subquery()
    tx.connection.execute(insert(parts).values(**vars(run), type=type_, delivery=delivery, file=file))


def share_parts(tx: Transaction, original: int, duplicate: int) -> None:
    """Give a duplicate delivery the same parts as its original."""
    for row in tx.connection.execute(select(parts).where(parts.c.delivery == original)).mappings().all():
        tx.connection.execute(insert(parts).values({**row, "delivery": duplicate}))


def parts_of(tx: Transaction, run: Run) -> list[Part]:
    """Return a run's parts, in the order in which their deliveries arrived."""
    rows = tx.connection.execute(
        select(parts.c.delivery, files_table.c.details, *files.COLUMNS)
        .join(files_table)
        .where(parts.c.mission == run.mission, parts.c.analysis == run.analysis)
        .order_by(parts.c.delivery, parts.c.file)
    )
    return [Part(row.delivery, row.details, files.from_row(row)) for row in rows]


def files_of(tx: Transaction, run: Run) -> dict[File, Mapping[str, Any]]:
    """Return the details, by file, of a run's parts and of all that was ever assembled from them."""
    types = select(parts.c.type).filter_by(**vars(run))
    published = (
        select(version_files.c.file)
        .join(versions)
        .where(versions.c.type.in_(types))
        .filter_by(mission=run.mission, generated_at=run.analysis, kind=Kind.ASSEMBLED)
    )
    numbers = select(parts.c.file).filter_by(**vars(run)).union(published)
    query = select(files_table.c.details, *files.COLUMNS).where(files_table.c.number.in_(numbers))
    return {files.from_row(row): row.details for row in tx.connection.execute(query)}


def types_of(tx: Transaction, run: Run) -> list[str]:
    """Return the types of which a run has parts, sorted."""
    return sorted(tx.connection.execute(select(parts.c.type).filter_by(**vars(run)).distinct()).scalars())


def runs_of(tx: Transaction, delivery: int) -> list[Run]:
    """Return the runs to which a delivery brought parts, sorted."""
    query = select(parts.c.mission, parts.c.analysis).where(parts.c.delivery == delivery).distinct()
    return sorted(Run(*row) for row in tx.connection.execute(query))


def set_held_steps(tx: Transaction, run: Run, file_class: str, steps: Iterable[HeldStep]) -> None:
    """Record which steps of this run and class are held back, in place of those that were."""
    tx.connection.execute(delete(held_steps).filter_by(**vars(run), file_class=file_class))
    for held in steps:
        values = {"type": held.type, "step": held.step, "waits_for": held.waits_for}
        tx.connection.execute(insert(held_steps).values(**vars(run), file_class=file_class, **values))


def held(
    tx: Transaction, run: Run | None = None, after: int = 0, limit: int | None = None
) -> dict[int, HeldStep]:
    """Return the steps that are held back, of one run or of all, by row number from above `after`."""
    query = select(held_steps).where(held_steps.c.number > after).order_by(held_steps.c.number).limit(limit)
    return {
        row.number: HeldStep(
            Run(row.mission, row.analysis), row.file_class, row.type, row.step, row.waits_for
        )
        for row in tx.connection.execute(query.filter_by(**vars(run)) if run else query)
    }
