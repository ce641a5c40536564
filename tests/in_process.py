"""A service inside the test's own process, and its fixtures, which every test folder has."""

import shutil
import uuid
from contextlib import ExitStack
from datetime import UTC, datetime
from functools import cache

import pytest

from auxstage.catalog import deliveries, forecasts, products
from auxstage.catalog.database import open_catalog
from auxstage.catalog.deliveries import Arrival
from auxstage.deployment.deployment import Deployment
from auxstage.ingest.pipeline import Pipeline
from auxstage.settings import Settings
from auxstage.storage.store import file_key
from tests.backends import new_cluster
from tests.stock_packs import stock_packs_loaded_once

NOW = datetime(2030, 1, 10, 12, tzinfo=UTC)


class Clock:
    """A clock that stands still until `now` is set."""

    def __init__(self, now=NOW):
        self.now = now

    def __call__(self):
        return self.now


class InProcessService:
    """The real pipeline, catalog and store, without the queue and HTTP in front."""

    def __init__(self, data, clock=None, **settings):
        data.mkdir(exist_ok=True)
        self.data = data
        with stock_packs_loaded_once():
            self.deployment = Deployment.open(Settings(data=data, **{"met_levels": 1, **settings}), clock)
        self.deployment.isolation.warm_up()
        self.catalog, self.pipeline = self.deployment.catalog, Pipeline(self.deployment)

    def receive(self, content, filename="delivery", **instructions):
        delivery_id = str(uuid.uuid4())
        with self.deployment.store.scratch() as scratch:
            (scratch / "body").write_bytes(content)
            arrival = Arrival(delivery_id, filename, "inbox", "tester", instructions)
            self.pipeline.receive(arrival, scratch / "body")
        return delivery_id

    def process(self, delivery_id):
        self.pipeline.process(delivery_id)
        with self.catalog.read() as tx:
            return deliveries.get(tx, delivery_id)

    def deliver(self, content, filename="delivery", **instructions):
        return self.process(self.receive(content, filename, **instructions))

    def products(self, file_class="NRTI", as_of=None, **wanted):
        with self.catalog.read(as_of) as tx:
            found = products.search(tx, products.Search(file_class=file_class, **wanted)).values()
        return sorted(found, key=lambda product: product.name)

    def waits(self, file_class="NRTI"):
        with self.catalog.read() as tx:
            return [held.waits_for for held in forecasts.held(tx).values() if held.file_class == file_class]

    def path(self, file):
        return self.local(file_key(file.sha256, file.name))

    def local(self, key):
        """Return the path of a key's bytes. For a bucket it is a copy, which is absent if the key is."""
        store, path = self.deployment.store, self.data / key
        if self.deployment.settings.store_url:
            path.unlink(missing_ok=True)
            path.parent.mkdir(parents=True, exist_ok=True)
            if store.find(key):
                path.write_bytes(store.read(key))
        return path


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture(scope="session")
def empty_catalog(tmp_path_factory):
    """A SQLite catalog to copy, which is ten times quicker than migrating."""
    open_catalog(path := tmp_path_factory.mktemp("empty") / "catalog.sqlite").close()
    return path


@pytest.fixture(scope="module")
def migrated_backend(request, backend_name, empty_catalog):
    """`migrated_backend(data)` is as `backend()`, but the catalog already has its tables."""

    def on_disk(data):
        data.mkdir(exist_ok=True)
        if not (data / empty_catalog.name).exists():
            shutil.copy(empty_catalog, data)
        return {}

    if backend_name == "disk":
        return on_disk
    postgres, s3 = map(request.getfixturevalue, ("postgres", "s3"))
    return lambda data: new_cluster(postgres, s3, is_migrated=True)


@pytest.fixture
def open_service(tmp_path, migrated_backend):
    """`open_service(name, **settings)` opens a service. The same name gives the same catalog and store."""
    with ExitStack() as stack:

        @cache
        def backend_of(name):
            return {key.lower(): value for key, value in migrated_backend(tmp_path / name).items()}

        def open_service(name="data", **settings):
            service = InProcessService(tmp_path / name, **backend_of(name), **settings)
            stack.callback(service.catalog.close)
            return service

        yield open_service


@pytest.fixture
def service(open_service):
    return open_service()
