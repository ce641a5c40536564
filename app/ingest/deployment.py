"""The parts that every step of ingestion works with."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Self

from auxstage.catalog import files
from auxstage.catalog.database import Catalog, Clock, open_catalog
from auxstage.catalog.memory import Memory
from auxstage.converters import Output
from auxstage.converters.admission.terms import DeclaredType
from auxstage.converters.isolation import Isolation
from auxstage.ingest.instructions import declared_types
from auxstage.ingest.pack_history import PackHistory
from auxstage.missions.packs import Missions, load_missions
from auxstage.selection.products import File
from auxstage.settings import Settings
from auxstage.storage.bucket import Bucket, BucketStore
from auxstage.storage.disk import DiskStore
from auxstage.storage.store import Store, file_key, sha256_of


@dataclass(frozen=True)
class Deployment:
    settings: Settings
    missions: Missions
    types: Sequence[DeclaredType]
    store: Store
    catalog: Catalog
    isolation: Isolation
    packs: PackHistory
    memory: Memory = field(default_factory=Memory)

    @classmethod
    def open(cls, settings: Settings, clock: Clock | None = None) -> Self:
        isolation = Isolation(settings.convert_time_limit.total_seconds(), settings.convert_memory_limit)
        missions = load_missions(settings.packs_folder)
        return cls(
            settings,
            missions,
            declared_types(missions),
            store_of(settings),
            catalog_of(settings, clock),
            isolation,
            PackHistory(settings.packs_folder, missions),
        )

    def check(self) -> None:
        """Raise `CatalogError` or `OSError` unless the catalog answers and the store takes a write."""
        self.catalog.check()
        self.store.check()

    def fetch(self, file: File, scratch: Path) -> Path:
        return self.store.fetch(_key(file), scratch)

    def keep_whole(self, outputs: Sequence[Output], known: Mapping[Path, str]) -> list[File]:
        """Store and record files whose bytes are their recipe. `known` has checksums by path."""
        unknown = [output.path for output in outputs if output.path not in known]
        with ThreadPoolExecutor(4) as pool:
            checksums = {**known, **dict(zip(unknown, pool.map(sha256_of, unknown), strict=True))}
        made = [(f"{output.name}:{checksums[output.path]}", output) for output in outputs]
        kept = self.keep(made, checksums)
        return [kept[recipe] for recipe, _ in made]

    def keep(
        self, made: Sequence[tuple[str, Output]], known: Mapping[Path, str] | None = None
    ) -> dict[str, File]:
        """Store and record files by their recipes. A recipe that has a file already keeps that one."""
        kept = self.claim([recipe for recipe, _ in made])
        new = {recipe: output for recipe, output in made if recipe not in kept}
        with ThreadPoolExecutor(4) as pool:
            stored = dict(zip(new, pool.map(partial(self._put, known or {}), new.values()), strict=True))
        with self.catalog.write() as tx:
            kept |= {
                recipe: files.add(tx, file, recipe, new[recipe].details) for recipe, file in stored.items()
            }
        for recipe, file in stored.items():
            if file != kept[recipe]:
                self.store.delete(_key(file))
        return kept

    def claim(self, recipes: Sequence[str]) -> dict[str, File]:
        """The files that these recipes have. Retention leaves their keys alone while the delivery runs."""
        with self.catalog.read() as tx:
            known = files.by_recipe(tx, recipes, purged_too=True)
        if not known:
            return {}
        with self.catalog.write() as tx:
            files.claim(tx, known.values())
            return files.by_recipe(tx, recipes)

    def _put(self, known: Mapping[Path, str], output: Output) -> File:
        path = output.path
        sha256 = known.get(path) or sha256_of(path)
        file = File(output.name, path.stat().st_size, sha256, output.validity_start, output.validity_stop)
        self.store.put(_key(file), path)
        return file


def catalog_of(settings: Settings, clock: Clock | None = None) -> Catalog:
    return open_catalog(settings.catalog, clock, settings.database_connections)


def store_of(settings: Settings) -> Store:
    data, secret = settings.data.resolve(), settings.s3_secret_key
    if not settings.store_url:
        return DiskStore(data)
    bucket = Bucket(
        settings.store_url,
        settings.s3_endpoint,
        settings.s3_public_endpoint,
        settings.s3_region,
        settings.s3_access_key,
        secret.get_secret_value() if secret else None,
    )
    return BucketStore(bucket, data / "scratch")


def _key(file: File) -> str:
    if file.url or not file.sha256:
        raise ValueError(f"{file.name} is registered, not stored")
    return file_key(file.sha256, file.name)
