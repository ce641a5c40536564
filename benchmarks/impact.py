"""Impact on a live site: over days of deliveries, and for a table that bears on a whole archive."""

import hashlib
import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from auxstage.baselines import activation
from auxstage.catalog import files, products
from auxstage.catalog.database import Transaction
from auxstage.deployment.deployment import Deployment
from auxstage.errors import QueryError
from auxstage.reports.impact.periods import impact_of
from auxstage.reports.impact.scenarios import ImpactQuery, scenario_of
from auxstage.selection.products import File, Kind, Product
from auxstage.selection.times import OPEN_STOP
from auxstage.settings import Settings
from benchmarks.archive import LONG_AGO, Entry
from benchmarks.measure import row, table

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)
_MET = ("AUX_MET_2D", "AUX_MET_TP", "AUX_MET_QP")
_FIRST_LIVE_DAY = datetime(2026, 1, 1, tzinfo=UTC)


def on_a_live_site(data: Path, years: int = 8, days: int = 28) -> None:
    """Fill a catalog with an archive and then days of forecasts that come step by step, and time reports.

    The report of one day is the baseline. No index is built while the clock runs.
    """
    now = _FIRST_LIVE_DAY
    data.mkdir(parents=True)
    deployment = Deployment.open(Settings(data=data), lambda: now)
    mission = deployment.own_missions.named("S5P")
    with deployment.catalog.write() as tx:
        names = (name for name, declared in mission.types.items() if declared.semi_static)
        tables = dict(
            _publish(tx, Entry("OPER", name, LONG_AGO, None, LONG_AGO), Kind.SEMI_STATIC) for name in names
        )
        activation.activate(tx, activation.BaselineChange(mission, "benchmark", "All tables"), tables)
        candidate = _publish(tx, Entry("OPER", "REF_SOLAR_", LONG_AGO, None, now), Kind.SEMI_STATIC)[1]
        _publish(tx, Entry("OPER", "AUX_CTM_CO", LONG_AGO, None, now))
        _publish(tx, Entry("OPER", "AUX_O3PPWL", LONG_AGO, None, now))
        for entry in (entry for back in range(365 * years) for entry in _daily(now - (back + 1) * _DAY)):
            _publish(tx, entry)
    # One run more, so that no report reaches back to the loading of the archive.
    for run in (_FIRST_LIVE_DAY + number * 12 * _HOUR for number in range(2 * days + 1)):
        for step in range(3, 49, 3):
            now = run + 6 * _HOUR + timedelta(minutes=step)
            with deployment.catalog.write() as tx:
                for type_ in _MET:
                    _grow(tx, type_, run, step)
        now += _HOUR
        with deployment.catalog.write() as tx:
            for type_ in _MET:
                products.end(tx, f"{type_} {run - 4 * _DAY}", "expired")
        for entry in _daily(run) if run.hour == 0 else ():
            with deployment.catalog.write() as tx:
                _publish(tx, entry)
    queries = {
        **{f"`from` {each} d ago": ImpactQuery(since=now - each * _DAY) for each in (1, 7, days)},
        f"`from` {days} d ago, for one `type`": ImpactQuery(since=now - days * _DAY, type=["AUX_NISE__"]),
        f"`activate`, over {years} years": ImpactQuery(activate=[candidate.name]),
    }
    _time(deployment, ImpactQuery(since=now - _DAY))
    table("impact", "periods", "files", "seconds", "times that of a day")
    of_a_day = None
    for label, query in queries.items():
        seconds, *counts = _time(deployment, query)
        of_a_day = of_a_day or seconds
        row(label, *counts, f"{seconds:.2f}", f"{seconds / of_a_day:.1f}")
    deployment.catalog.close()


def _time(deployment: Deployment, query: ImpactQuery) -> tuple[float, object, object]:
    began = time.process_time()
    try:
        with deployment.catalog.read() as tx:
            found = impact_of(scenario_of(deployment, tx, query))
    except QueryError:
        return time.process_time() - began, "refused", ""
    return time.process_time() - began, len(found.periods), len(found.files)


def _daily(day: datetime) -> Iterator[Entry]:
    for run in (day, day + 12 * _HOUR):
        yield from (Entry("OFFL", type_, run + 3 * _HOUR, run + 12 * _HOUR, run) for type_ in _MET)
    for type_ in ("AUX_NISE__", "AUX_CTMCH4", "AUX_CTMANA"):
        yield Entry("OPER", type_, day, day + _DAY, day)
    yield Entry("OPER", "AUX_CTMFCT", day, day + 5 * _DAY, day)
    for type_ in ("L1B_IR_UVN", "L1B_IR_SIR"):
        yield Entry("OFFL", type_, day + 11 * _HOUR, day + 13 * _HOUR, day + 15 * _HOUR)


def _product(tx: Transaction, entry: Entry, kind: Kind) -> Product:
    stop = entry.stop or OPEN_STOP
    checksum = hashlib.sha256(entry.name.encode()).hexdigest()
    file = files.add(tx, File(entry.name, 1, checksum, entry.start, stop), entry.name, {})
    return Product(
        entry.name,
        entry.name,
        "S5P",
        entry.type,
        entry.file_class,
        entry.start,
        stop,
        entry.generated,
        (file,),
        kind,
    )


def _publish(tx: Transaction, entry: Entry, kind: Kind = Kind.DYNAMIC) -> tuple[int, Product]:
    product = _product(tx, entry, kind)
    return products.publish(tx, product), product


def _grow(tx: Transaction, type_: str, run: datetime, step: int) -> None:
    """Publish the next version of a run, with one more step."""
    new = _product(tx, Entry("NRTI", type_, run + step * _HOUR, run + step * _HOUR, run), Kind.ASSEMBLED)
    earlier = [file for old in products.by_id(tx, [f"{type_} {run}"]).values() for file in old.files]
    products.publish(
        tx, replace(new, id=f"{type_} {run}", validity_start=run + 3 * _HOUR, files=(*earlier, *new.files))
    )
