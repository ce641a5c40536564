"""A real catalog under a clock that the test sets. Times are hours since `ZERO`."""

import uuid
from datetime import UTC, datetime, timedelta

from sqlalchemy import insert

from auxstage.catalog import files, products
from auxstage.catalog.cache.selection_cache import SelectionCache
from auxstage.catalog.database import open_catalog
from auxstage.catalog.tables import lost_runs
from auxstage.missions.packs import load_missions
from auxstage.reports import coverage
from auxstage.selection.products import File, Product
from auxstage.selection.windows import HOUR, OPEN_END, to_micros

MISSIONS = load_missions()
S5P = MISSIONS.named("S5P")
ZERO = datetime(2020, 1, 1, tzinfo=UTC)


def at(hour):
    return ZERO + timedelta(hours=hour)


def hour(count):
    return None if count == OPEN_END else (count - to_micros(ZERO)) / HOUR


class Timeline:
    def __init__(self, path):
        self.now = 0
        self.catalog, self.cache = open_catalog(path, lambda: at(self.now)), SelectionCache()

    def add(self, type_, file_class, *spans):
        """Each is a start, a stop and perhaps a generation time. Gives their ids."""
        ids = [str(uuid.uuid4()) for _ in spans]
        with self.catalog.write() as tx:
            for name, span in zip(ids, spans, strict=True):
                start, stop, generated = map(at, (*span, span[0])[:3])
                file = files.add(tx, File(name, 1, "0" * 64, start, stop), name, {})
                product = Product(name, name, "S5P", type_, file_class, start, stop, generated, (file,))
                products.publish(tx, product)
        return ids

    def runs(self, file_class, *analyses):
        last = 12 if file_class == "OFFL" else 48
        return self.add("AUX_MET_TP", file_class, *((run + 3, run + last, run) for run in analyses))

    def end(self, how, *ids):
        with self.catalog.write() as tx:
            for name in ids:
                products.end(tx, name, how)

    def lose(self, run):
        with self.catalog.write() as tx:
            row = {"mission": "S5P", "actor": "tester", "reason": "lost", "known_from": tx.at}
            tx.connection.execute(insert(lost_runs).values(analysis=at(run), **row))

    def coverage(self, start, stop, type_="AUX_MET_TP", as_of=None, **more):
        with self.catalog.read(None if as_of is None else at(as_of)) as tx:
            (found,) = coverage.coverage(self.cache, tx, S5P, at(start), at(stop), type_, **more).types
        return found

    def alarms(self):
        with self.catalog.read() as tx:
            found = coverage.overdue(tx, S5P, coverage.scheduled_series(self.cache, tx, S5P))
        return [hour(delivery.time) for delivery in found]
