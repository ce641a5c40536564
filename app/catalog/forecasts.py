"""The parts from which forecast runs are assembled, and the steps that are held back."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

from sqlalchemy import Select, func, insert, or_, select, update

from auxstage.catalog import arrival_order, files
from auxstage.catalog.database import Transaction
from auxstage.catalog.delivery_withdrawals import WITHDRAWN
from auxstage.catalog.tables import deliveries, delivery_withdrawals, held_steps, version_files
from auxstage.catalog.tables import files as files_table
from auxstage.catalog.tables import forecast_parts as parts
from auxstage.catalog.tables import product_versions as versions
from auxstage.selection.products import File, Kind, Product


@dataclass(frozen=True, order=True)
class Run:
    """A forecast run, known by its mission, analysis time and origin."""

    mission: str
    analysis: datetime
    origin: str = ""
    """Empty for the operational run, of which there is one for an analysis time."""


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


@dataclass(frozen=True)
class OtherRuns:
    """The runs for one analysis time besides the operational one.

    After a change of the pack an origin can be in the operational run too, so a file's class counts as well.
    """

    kinds: set[tuple[str, str]]
    """The origins of their parts, each with the mission, class and type that the part's name starts with."""

    @classmethod
    def read(cls, tx: Transaction, mission: str, analysis: datetime) -> Self:
        """Read them from the catalog."""
        query = select(parts.c.origin, files_table.c.name).join_from(parts, files_table)
        query = query.where(parts.c.mission == mission, parts.c.analysis == analysis, parts.c.origin != "")
        return cls({(origin, _without_times(name)) for origin, name in tx.connection.execute(query)})

    def origin_of(self, origin: str | None, file: File) -> str:
        """Return the `origin` of the run that a file of this origin belongs to."""
        return origin if origin and (origin, _without_times(file.name)) in self.kinds else ""


def add_part(tx: Transaction, run: Run, type_: str, delivery: int, recipe: str) -> None:
    """Record the file of this recipe as a part that a delivery brought to a run."""
    file = select(files_table.c.number).where(files_table.c.recipe == recipe).scalar_subquery()
    tx.connection.execute(insert(parts).values(**vars(run), type=type_, delivery=delivery, file=file))


def share_parts(tx: Transaction, original: int, duplicate: int) -> None:
    """Give a duplicate delivery the same parts as its original."""
    for row in tx.connection.execute(select(parts).where(parts.c.delivery == original)).mappings().all():
        tx.connection.execute(insert(parts).values({**row, "delivery": duplicate}))


def parts_of(tx: Transaction, run: Run, *, withdrawn: bool = False) -> list[Part]:
    """Return a run's parts in order of arrival: those that count, or those of `withdrawn` deliveries."""
    is_wanted = parts.c.delivery.in_(WITHDRAWN) if withdrawn else parts.c.delivery.not_in(WITHDRAWN)
    found = _fetch_parts(tx, select(parts).filter_by(**vars(run)).where(is_wanted))
    keys = arrival_order.sort_keys(tx, (part.delivery for part in found))
    return sorted(found, key=lambda part: keys[part.delivery])


def parts_of_delivery(tx: Transaction, delivery: int) -> list[Part]:
    """Return the parts that a delivery brought, to whichever run."""
    return _fetch_parts(tx, select(parts).filter_by(delivery=delivery))


def deliveries_changed_since(tx: Transaction, run: Run, moment: datetime) -> set[int]:
    """Return those of a run's deliveries that came, or were withdrawn or reinstated, after a moment."""
    acted_on = select(delivery_withdrawals.c.delivery).where(
        or_(delivery_withdrawals.c.known_from > moment, delivery_withdrawals.c.known_until > moment)
    )
    query = select(parts.c.delivery).filter_by(**vars(run)).join(deliveries)
    is_recent = or_(deliveries.c.received_at > moment, parts.c.delivery.in_(acted_on))
    return set(tx.connection.execute(query.where(is_recent)).scalars())


def run_of(tx: Transaction, product: Product) -> Run:
    """Return the run from which a product was assembled."""
    others = OtherRuns.read(tx, product.mission, product.generated_at)
    return Run(product.mission, product.generated_at, others.origin_of(product.origin, product.files[0]))


def run_before(tx: Transaction, run: Run) -> Run | None:
    """Return the latest earlier run of the same mission and origin, or None."""
    query = select(parts.c.analysis).filter_by(mission=run.mission, origin=run.origin)
    query = query.where(parts.c.analysis < run.analysis, parts.c.delivery.not_in(WITHDRAWN))
    analysis = tx.connection.execute(query.order_by(parts.c.analysis.desc()).limit(1)).scalar()
    return analysis and Run(run.mission, analysis, run.origin)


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
    query = select(*parts.c["mission", "analysis", "origin"]).where(parts.c.delivery == delivery).distinct()
    return sorted(Run(*row) for row in tx.connection.execute(query))


def set_held_steps(tx: Transaction, run: Run, file_class: str, steps: Iterable[HeldStep]) -> None:
    """Record which steps of this run and class are held back, in place of those that were."""
    new, ended = list(steps), list[int]()
    for number, known in held(tx, run).items():
        if known in new:
            new.remove(known)
        elif known.file_class == file_class:
            ended.append(number)
    if ended:
        tx.connection.execute(
            update(held_steps).where(held_steps.c.number.in_(ended)).values(known_until=tx.at)
        )
    for step in new:
        add_held_step(tx, step)


def add_held_step(tx: Transaction, held: HeldStep) -> None:
    """Record one more step as held back, until its run is assembled next."""
    values = {key: value for key, value in vars(held).items() if key != "run"}
    tx.connection.execute(insert(held_steps).values(**vars(held.run), **values, known_from=tx.at))


def held(
    tx: Transaction, run: Run | None = None, after: int = 0, limit: int | None = None
) -> dict[int, HeldStep]:
    """Return the steps that are held back, of one run or of all, by row number from above `after`."""
    query = select(held_steps).where(held_steps.c.number > after).order_by(held_steps.c.number).limit(limit)
    query = query.where(held_steps.c.known_until.is_(None))
    return _fetch_held(tx, query.filter_by(**vars(run)) if run else query)


def held_runs(tx: Transaction, mission: str | None = None) -> dict[int, Run]:
    """Return the runs that have steps held back, the newest first, each by the number of one of its rows."""
    run = held_steps.c["mission", "analysis", "origin"]
    query = select(func.min(held_steps.c.number), *run).where(held_steps.c.known_until.is_(None))
    rows = tx.connection.execute((query.filter_by(mission=mission) if mission else query).group_by(*run))
    found = [(number, Run(*key)) for number, *key in rows]
    return dict(sorted(found, key=lambda item: newest_first(item[1])))


def newest_first(run: Run) -> tuple[float, str, str]:
    """Return a run's place in the order of `held_runs`."""
    return -run.analysis.timestamp(), run.mission, run.origin


def run_of_held_step(tx: Transaction, number: int) -> Run | None:
    """Return the run of the held step with this row number, even if it waits no more."""
    found = _fetch_held(tx, select(held_steps).filter_by(number=number))
    return found[number].run if found else None


def held_at_the_time(
    tx: Transaction, mission: str, type_: str, first: datetime, last: datetime
) -> list[HeldStep]:
    """Return the held steps, at the transaction's moment, of the operational runs from `first` to `last`."""
    columns = held_steps.c
    query = select(held_steps).filter_by(mission=mission, type=type_, origin="")
    is_held = columns.known_from <= tx.at, or_(columns.known_until.is_(None), columns.known_until > tx.at)
    return list(_fetch_held(tx, query.where(columns.analysis.between(first, last), *is_held)).values())


def _fetch_held(tx: Transaction, query: Select[Any]) -> dict[int, HeldStep]:
    return {
        row.number: HeldStep(
            Run(row.mission, row.analysis, row.origin), row.file_class, row.type, row.step, row.waits_for
        )
        for row in tx.connection.execute(query)
    }


def _fetch_parts(tx: Transaction, query: Select[Any]) -> list[Part]:
    columns = query.with_only_columns(parts.c.delivery, files_table.c.details, *files.COLUMNS)
    rows = tx.connection.execute(
        columns.join_from(parts, files_table).order_by(parts.c.delivery, parts.c.file)
    )
    return [Part(row.delivery, row.details, files.from_row(row)) for row in rows]


def _without_times(name: str) -> str:
    return name.rsplit("_", 3)[0]
