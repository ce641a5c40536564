"""A catalog of made-up tables, for tests of baselines."""

from datetime import UTC, datetime, timedelta

from auxstage.baselines import activation, withdrawn
from auxstage.catalog import baselines, files, lookup, products, removals
from auxstage.catalog.database import open_catalog
from auxstage.missions.packs import load_missions
from auxstage.selection.products import File, Kind, Product
from auxstage.selection.times import OPEN_START, OPEN_STOP

MISSIONS = load_missions()
S5P = MISSIONS.named("S5P")
HOUR = timedelta(hours=1)
START = datetime(2020, 1, 1, tzinfo=UTC)


class BaselineFixture:
    """A real catalog on a clock of our own. A product's name starts with its type: A1 replaces A0."""

    def __init__(self, location):
        self.now = START
        self.catalog = open_catalog(location, lambda: self.now)

    def offer(self, name, file_class="OPER", start=OPEN_START, kind=Kind.SEMI_STATIC):
        file = File(name, 1, name, start, OPEN_STOP)
        with self.catalog.write() as tx:
            files.add(tx, file, name, {})
            products.publish(
                tx, Product(name, name, "S5P", name[0], file_class, start, OPEN_STOP, START, (file,), kind)
            )

    def do(self, action, argument=None, modes=(), at=None):
        with self.catalog.write() as tx:
            if action in (activation.activate, activation.pin):
                argument = dict(lookup.find_current(tx, name) for name in argument.split())
            return action(tx, activation.BaselineChange(S5P, "tester", "a test", modes, at), argument).number

    def activate(self, names, **options):
        return self.do(activation.activate, names, **options)

    def active(self, mode="NRTI", as_of=None):
        with self.catalog.read(as_of) as tx:
            return " ".join(sorted(p.name for p in baselines.active_members(tx, "S5P", [mode]).values()))

    def take_out(self, names):
        with self.catalog.write() as tx:
            made = withdrawn.take_out(tx, MISSIONS, names.split(), "tester", "a test")
            for name in names.split():
                products.end(tx, name, "withdrawn", "tester", "a test")
        return made

    def put_back(self, names):
        with self.catalog.write() as tx:
            for name in names.split():
                products.publish(tx, removals.of(tx, name).product)
            return withdrawn.put_back(tx, MISSIONS, names.split(), "tester", "a test")
