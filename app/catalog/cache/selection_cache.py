"""The catalog as selection sees it, mostly from memory.

Nothing here can go stale. A version never changes but for its end, a baseline's members never change, and
every view starts by asking the database for the time of its last write.
"""

import threading
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache
from sqlalchemy import bindparam, select

from auxstage.catalog import baselines, files, lost_runs, products
from auxstage.catalog.cache.type_index import CURRENT, REMOVED, TypeIndex, VersionQueries
from auxstage.catalog.changes import last_write_time
from auxstage.catalog.database import Transaction, WouldBlockError
from auxstage.catalog.tables import files as files_table
from auxstage.catalog.tables import product_versions as versions
from auxstage.catalog.tables import version_files
from auxstage.errors import QueryError
from auxstage.selection.index import NAME_RANK, Index, Numbers
from auxstage.selection.policies import Policy, every
from auxstage.selection.products import Kind, Product
from auxstage.selection.snapshot import CatalogSnapshot, Classes, MissionSpec, RemovedProduct, by_type
from auxstage.selection.times import OPEN_START
from auxstage.selection.windows import HOUR, Window, to_micros

MAX_PICKS = 10_000

_PICKS_IN_A_HURRY = 50
_FILES_KEPT = 50_000
# Built once, because building a statement costs more than running it.
_IS_WANTED = versions.c.number.in_(bindparam("numbers", expanding=True))
_ENDINGS = select(versions.c.number, versions.c.ended_as, versions.c.known_until).where(_IS_WANTED)
_HEAD = versions.c["number", "kind", *products.COLUMNS]
_WITH_FILES = (
    select(*_HEAD, *files.COLUMNS)
    .join_from(versions, version_files)
    .join(files_table)
    .order_by(versions.c.number, files_table.c.validity_start, files_table.c.name)
)
_SEVERAL, _ONE = _WITH_FILES.where(_IS_WANTED), _WITH_FILES.where(versions.c.number == bindparam("number"))


class ActiveBaseline(NamedTuple):
    """A mode's active baseline."""

    number: int | None
    by_type: Mapping[str, list[Product]]


class SelectionCache:
    """What one process has read of one catalog."""

    def __init__(self) -> None:
        self._shelves: dict[tuple[str, str, VersionQueries], TypeIndex] = {}
        self._products: LRUCache[int, Product] = LRUCache(_FILES_KEPT, lambda product: len(product.files))
        self._schedules: dict[tuple[str, str], tuple[datetime, list[tuple[datetime, int]]]] = {}
        self._declarations: dict[str, tuple[datetime, list[lost_runs.Declaration]]] = {}
        self._members: LRUCache[tuple[int, str], ActiveBaseline] = LRUCache(64)
        self._unions: LRUCache[tuple[int | None, ...], Mapping[str, list[Product]]] = LRUCache(16)
        self._turn = threading.Lock()

    def snapshot(
        self, tx: Transaction, mission: MissionSpec, mode: str | None, classes: Sequence[str]
    ) -> CatalogSnapshot:
        """Only for a transaction that reads: what a write sees may never be committed.

        Without a mode, it has the tables of every mode's baseline, and no pins.
        """
        written = last_write_time(tx)
        if mode:
            baseline, held = self._held(tx, mission.name, mode, written)
        else:
            of_modes = [self._held(tx, mission.name, it, written) for it in mission.modes]
            baseline, held = None, self._tables(of_modes)
        return CatalogSnapshot(
            finder=_View(self, tx, mission, written),
            types=mission.selectable,
            all_classes=mission.selectable_classes,
            default_classes=tuple(classes),
            mode=mode,
            baseline=baseline,
            baseline_products=held,
            lost_steps=self._lost(tx, mission.forecaster, written),
        )

    def processor_snapshot(self, tx: Transaction, mission: MissionSpec, mode: str) -> CatalogSnapshot:
        """A rule that names no class takes the mission's first, so a test file never reaches a processor."""
        return self.snapshot(tx, mission, mode, mission.file_classes[:1])

    def type_index(self, mission: str, type_: str, source: VersionQueries) -> TypeIndex:
        key = mission, type_, source
        return self._shelves.get(key) or self._shelves.setdefault(key, TypeIndex(*key))

    def products(self, tx: Transaction, numbers: Collection[int]) -> list[Product]:
        """Dynamic ones, which are the same at every moment."""
        with self._turn:
            found = [self._products.get(number) for number in numbers]
        if missing := [number for number, product in zip(numbers, found, strict=True) if product is None]:
            read = _read(tx, missing)
            with self._turn:
                self._products.update(item for item in read.items() if len(item[1].files) <= _FILES_KEPT)
            return [product or read[number] for number, product in zip(numbers, found, strict=True)]
        return list(filter(None, found))

    def _lost(self, tx: Transaction, mission: MissionSpec, written: datetime) -> dict[int, int]:
        if not mission.forecast:
            return {}
        known_until, declarations = self._declarations.get(mission.name, (OPEN_START, []))
        if known_until != written:
            declarations = lost_runs.history(tx, mission.name)
            self._declarations[mission.name] = written, declarations
        runs = (to_micros(it.analysis) for it in declarations if it.is_in_force_at(tx.at))
        return {run + hours * HOUR: run for run in runs for hours in mission.forecast.offline_steps}

    def _tables(self, of_modes: Sequence[ActiveBaseline]) -> Mapping[str, list[Product]]:
        key = tuple(it.number for it in of_modes)
        with self._turn:
            if (found := self._unions.get(key)) is None:
                held = (p for it in of_modes for of_type in it.by_type.values() for p in of_type)
                tables = {p.id: p for p in held if p.kind is Kind.SEMI_STATIC}
                found = self._unions[key] = by_type(tables.values())
        return found

    def _held(self, tx: Transaction, mission: str, mode: str, written: datetime) -> ActiveBaseline:
        known_until, schedule = self._schedules.get((mission, mode), (OPEN_START, []))
        if known_until != written:
            schedule = baselines.schedule(tx, mission, mode)
            self._schedules[mission, mode] = written, schedule
        number = next((number for effective_from, number in schedule if effective_from <= tx.at), None)
        if number is None:
            return ActiveBaseline(None, {})
        with self._turn:
            held = self._members.get((number, mode))
        if held is None:
            members = baselines.members(tx, baselines.get(tx, number), mode).values()
            with self._turn:
                held = self._members[number, mode] = ActiveBaseline(number, by_type(members))
        return held


class _View:
    """A mission's `Shelves` as of a transaction's moment."""

    def __init__(
        self, memory: SelectionCache, tx: Transaction, mission: MissionSpec, written: datetime
    ) -> None:
        self._memory, self._tx, self._mission, self._written = memory, tx, mission, written
        self._at = to_micros(tx.at)
        self._indexes: dict[tuple[VersionQueries, str, Classes], list[Index]] = {}
        # Successive granules mostly ask the same in other words.
        self._shortlists: dict[tuple[object, ...], list[Product]] = {}

    def shortlist(
        self, type_: str, classes: Classes, policy: Policy, window: Window, depth: int = 1
    ) -> list[Product]:
        indexes = self._indexes_of(CURRENT, type_, classes)
        prefers, where = policy.ranking, list[tuple[int, ...]]()
        is_by_start = prefers and prefers.by_start and policy.predicate is every and depth == 1
        if prefers and is_by_start:
            where += [index.starts_around(prefers.ideal(window)[0]) for index in indexes]
        elif policy.is_cacheable and window.start != window.stop:
            where += [index.cache_key(policy, window) for index in indexes]
        key = type_, classes, policy, depth, *(where or [window])
        if (found := self._shortlists.get(key)) is None:
            if is_by_start:
                asked = (
                    (it, Window.between(at, at))
                    for it, near in zip(indexes, where, strict=True)
                    for at in near
                )
                numbers = list(
                    {number for index, at in asked for number in index.picks(policy, at, self._at)}
                )
            else:
                numbers = self._picks(indexes, type_, policy, window, depth)
            found = self._shortlists[key] = self._memory.products(self._tx, numbers)
        return found

    def removed(self, type_: str, classes: Classes, policy: Policy, window: Window) -> list[RemovedProduct]:
        if not (numbers := self._picks(self._indexes_of(REMOVED, type_, classes), type_, policy, window, 1)):
            return []
        found = _read(self._tx, numbers)
        endings = self._tx.connection.execute(_ENDINGS, {"numbers": numbers})
        return [RemovedProduct(found[number], how, at) for number, how, at in endings]

    def touching(self, type_: str, classes: Classes, lo: int, hi: int) -> Numbers:
        found = [index.touching(lo, hi, self._at) for index in self._indexes_of(CURRENT, type_, classes)]
        return np.concatenate([np.empty((0, NAME_RANK + 1), np.int64), *found])

    def by_number(self, numbers: Sequence[int]) -> list[Product]:
        return self._memory.products(self._tx, numbers)

    def tables(self, type_: str) -> list[Product]:
        wanted = products.Search(mission=self._mission.name, type=type_)
        return list(products.search(self._tx, wanted).values())

    def _indexes_of(self, source: VersionQueries, type_: str, classes: Classes) -> list[Index]:
        if (found := self._indexes.get((source, type_, classes))) is None:
            shelf = self._memory.type_index(self._mission.owner_of(type_).name, type_, source)
            by_class = shelf.indexes(self._tx, self._written)
            found = self._indexes[source, type_, classes] = [
                index for name, index in by_class if name in classes
            ]
        return found

    def _picks(
        self, indexes: list[Index], type_: str, policy: Policy, window: Window, depth: int
    ) -> list[int]:
        numbers, most = list[int](), _PICKS_IN_A_HURRY if self._tx.nonblocking else MAX_PICKS
        for _ in range(depth):
            skip = set(numbers)
            for index in indexes:
                numbers += islice(index.picks(policy, window, self._at, skip), most + 1)
        if len(numbers) > most:
            if self._tx.nonblocking:
                raise WouldBlockError
            raise QueryError(
                f"More than {MAX_PICKS:,} products of {type_} match. Ask for a shorter time, or page"
                " through /products."
            )
        return numbers


def _read(tx: Transaction, numbers: list[int]) -> dict[int, Product]:
    found = {}
    query, wanted = (_ONE, {"number": numbers[0]}) if len(numbers) == 1 else (_SEVERAL, {"numbers": numbers})
    rows = tx.connection.execute(query, wanted).all()
    for head, group in groupby(rows, lambda row: row[: len(_HEAD)]):
        number, kind, id_, name, mission, type_, file_class, start, stop, generated = head
        its_files = tuple(map(files.from_row, group))
        found[number] = Product(
            id_, name, mission, type_, file_class, start, stop, generated, its_files, Kind(kind)
        )
    return found
