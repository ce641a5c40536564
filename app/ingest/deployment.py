"""The parts that every step of ingestion works with."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Self

from auxstage.catalog import files
from auxstage.catalog.database import Catalog
from auxstage.converters import Output
from auxstage.converters.isolation import Isolation
from auxstage.missions.packs import Missions, load_missions
from auxstage.selection.products import File
from auxstage.settings import Settings
from auxstage.storage.store import Store, file_key, sha256_of


@dataclass(frozen=True)
class Deployment:
    settings: Settings
    missions: Missions
    store: Store
    catalog: Catalog
    isolation: Isolation

    @classmethod
    def open(cls, settings: Settings) -> Self:
        data = settings.data.resolve()
        isolation = Isolation(settings.convert_time_limit.total_seconds(), settings.convert_memory_limit)
        return cls(settings, load_missions(), Store(data), Catalog(data / "catalog.sqlite"), isolation)

    def keep(self, made: Sequence[tuple[str, Output]]) -> dict[str, File]:
        """Store and record files by their recipes. A recipe that has a file already keeps that one."""
        with self.catalog.read() as tx:
            kept = files.by_recipe(tx, [recipe for recipe, _ in made])
        new = {recipe: output for recipe, output in made if recipe not in kept}
        with ThreadPoolExecutor(4) as pool:
            stored = dict(zip(new, pool.map(self._put, new.values()), strict=True))
        with self.catalog.write() as tx:
            kept |= {
                recipe: files.add(tx, file, recipe, new[recipe].details) for recipe, file in stored.items()
            }
        for recipe, file in stored.items():
            if file != kept[recipe]:
                self.store.delete(file_key(file.sha256, file.name))
        return kept

    def _put(self, output: Output) -> File:
        path = output.path
        file = File(
            path.name, path.stat().st_size, sha256_of(path), output.validity_start, output.validity_stop
        )
        self.store.put(file_key(file.sha256, file.name), path)
        return file
