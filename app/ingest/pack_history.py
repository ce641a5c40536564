"""The mission packs that were in force at each moment."""

from pathlib import Path

from auxstage.catalog.database import Catalog, Transaction
from auxstage.missions.packs import Missions


class PackHistory:
    def __init__(self, folder: Path | None, missions: Missions) -> None:
        self._folder, self._missions = folder, missions

    def record(self, catalog: Catalog) -> None:
        """Called once when `serve` or `worker` starts."""

    def at(self, tx: Transaction) -> Missions:
        return self._missions
