"""Reach a deployment's catalog and store directly, for commands that work beside its service."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cached_property

from auxstage.catalog import notes
from auxstage.catalog.database import Transaction
from auxstage.catalog.dump import direct
from auxstage.client import local
from auxstage.deployment import pairing
from auxstage.deployment.deployment import store_of
from auxstage.paths import real_path
from auxstage.recovery.record import RecoveryError
from auxstage.settings import Settings
from auxstage.storage.store import Store


class Site:
    """A deployment's catalog, store and data folder, as its settings name them."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.data, self.where = settings, real_path(settings.data), settings.catalog
        self.location = direct.location_of(self.where)

    @cached_property
    def store(self) -> Store:
        """Return the deployment's store, which is opened on first use."""
        return store_of(self.settings)

    def snapshot(self) -> AbstractContextManager[Transaction]:
        """Return a context with a transaction that reads one consistent state of the catalog."""
        return direct.snapshot(self.where)

    def identity(self) -> str:
        """Return the id that the catalog and the store share. Raise `RecoveryError` if they share none."""
        with self.snapshot() as tx:
            ours = notes.read(tx, pairing.NOTE)
        if not ours or ours["id"] != pairing.identity_of(self.store):
            raise RecoveryError(
                f"{self.store.location} is not the store of the catalog {self.location}. Check the settings."
                " If the catalog was lost, run `auxstage rebuild`."
            )
        return str(ours["id"])

    def may_be_served(self) -> bool:
        """Return whether a service may be running. In a cluster that cannot be ruled out."""
        return self.settings.is_cluster or bool(local.running_services(self.data))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Lock the data folder, so that no service starts on it. Raise `RecoveryError` if it is in use."""
        self.data.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            try:
                stack.enter_context(local.lock_data_folder(self.data))
            except BlockingIOError:
                raise RecoveryError(
                    f"Another auxstage uses {self.data}. Stop it, or choose another --data."
                ) from None
            yield
