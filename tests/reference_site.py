"""The real routes on loopback over a catalog of their own, beside the plain lists that the reference reads.

They run in this process, so that a test can also withdraw a product, and start from an empty catalog.
"""

import hashlib
import socket
import threading
import uuid
from contextlib import contextmanager
from dataclasses import replace

import httpx
import uvicorn

from auxstage.application import create_app
from auxstage.catalog import files, products
from auxstage.catalog.cache.selection_cache import SelectionCache
from auxstage.catalog.database import open_catalog
from auxstage.deployment.deployment import Deployment
from auxstage.selection.products import File, Product
from auxstage.selection.times import OPEN_START, OPEN_STOP
from auxstage.settings import Settings
from tests.reference import DAY, HOUR, at, inf, iso, item, moment
from tests.reference_s5p import MODES, TABLE_TYPES

DAY_0 = at("2021-03-01")


def hour(number):
    return DAY_0 + round(number * HOUR)


def table(type_, g=DAY_0, file_class="OPER", s=-inf, e=inf):
    return item(type_, s, e, g, file_class)


def daily(type_, day, generated=0, file_class="OPER"):
    """`day` counts from `DAY_0`, and `generated` is in hours."""
    return item(type_, hour(24 * day), hour(24 * day) + DAY, hour(generated), file_class)


def forecast(type_, run, first=3, last=48, file_class="NRTI"):
    """One file with those steps of the run of that hour."""
    return item(type_, hour(run + first), hour(run + last), hour(run), file_class)


def checksum(product, file):
    return hashlib.sha256(f"{file.name} {product.issue}".encode()).hexdigest()


def entry(product):
    return {
        "name": product.name,
        "url": f"file:///archive/{product.issue}/{product.name}",
        "sha256": checksum(product, product),
        "type": product.type,
        "file_class": product.file_class,
        "validity_start": iso(product.s),
        "validity_stop": iso(product.e),
        "generated_at": iso(product.g),
    }


def input_of(resolution, type_):
    [found] = [it for it in resolution["inputs"] if it["type"] == type_]
    return found


def outcome(resolution, type_):
    """An input's status, and then the names of its files."""
    found = input_of(resolution, type_)
    return found["status"], *(file["name"] for product in found["products"] for file in product["files"])


class Site:
    def __init__(self, api, app):
        self.api, self._app = api, app
        self.current, self._ids = {}, {}
        self.baselines = {mode: {} for mode in MODES}

    def get(self, path, **query):
        response = self.api.get(path, params={key: it for key, it in query.items() if it is not None})
        assert response.status_code == 200, response.text
        return response.json()

    def post(self, path, body):
        response = self.api.post(path, json=body)
        assert response.is_success, response.text
        return response.json()

    def add(self, *items):
        if single := [product for product in items if not product.parts]:
            listed = self.post("/products", list(map(entry, single)))["products"]
            self._ids |= {product["name"]: product["id"] for product in listed}
        for product in (product for product in items if product.parts):
            self._publish(product)
        self.current |= {product.name: product for product in items}

    def correct(self, product):
        self.add(corrected := replace(product, issue=product.issue + 1))
        return corrected

    def end(self, *items, how="withdrawn"):
        with self._app.state.deployment.catalog.write() as tx:
            for product in items:
                products.end(tx, self._ids[product.name], how)
                del self.current[product.name]

    def activate(self, *items, action="activate", modes=()):
        self.add(*items)
        ids = [self._ids[product.name] for product in items]
        made = self.post(f"/baselines/{action}", {"products": ids, "reason": "A test", "modes": list(modes)})
        for mode in modes or MODES:
            served = (p for p in items if p.file_class in ("OPER", mode))
            self.baselines[mode] |= {(p.type, p.file_class, p.s): p for p in served}
        return made["number"]

    def pin(self, *items):
        return self.activate(*items, action="pin", modes=["RPRO"])

    def activate_tables(self):
        return self.activate(*map(table, TABLE_TYPES))

    def resolve(self, processor, mode, start, stop, **query):
        """For a granule between two hours."""
        window = {"start": iso(hour(start)), "stop": iso(hour(stop))}
        return self.get("/resolve", processor=processor, mode=mode, **window, **query)

    def forget(self):
        """All that the service holds in memory, as a restart would."""
        self._app.state.deployment = replace(self._app.state.deployment, cache=SelectionCache())

    def _publish(self, product):
        def times(it):
            return (OPEN_START if it.s == -inf else moment(it.s), OPEN_STOP if it.e == inf else moment(it.e))

        id_ = self._ids.setdefault(product.name, str(uuid.uuid5(uuid.NAMESPACE_URL, product.name)))
        its_files = tuple(File(part.name, 1, checksum(product, part), *times(part)) for part in product.parts)
        slot = "S5P", product.type, product.file_class, *times(product), moment(product.g)
        with self._app.state.deployment.catalog.write() as tx:
            for file in its_files:
                files.add(tx, file, file.sha256, {})
            products.publish(tx, Product(id_, product.name, *slot, its_files, origin=product.origin))


@contextmanager
def sites(data):
    """Gives a function that moves the routes to a new, empty catalog."""
    deployment = Deployment.open(Settings(data=data))
    app, catalogs = create_app(deployment, None, None, {"tester": "token"}), [deployment.catalog]
    # Longer than httpx keeps an idle connection, or it may send a request into one that is closing.
    config = uvicorn.Config(app, log_config=None, access_log=False, ws="none", timeout_keep_alive=75)
    server = uvicorn.Server(config)
    listener = socket.create_server(("127.0.0.1", 0))
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    url = f"http://127.0.0.1:{listener.getsockname()[1]}/api/v1"
    api = httpx.Client(base_url=url, headers={"Authorization": "Bearer token"}, timeout=60, trust_env=False)

    def new_site():
        catalogs.append(open_catalog(data / f"{len(catalogs)}.sqlite"))
        app.state.deployment = replace(deployment, catalog=catalogs[-1], cache=SelectionCache())
        return Site(api, app)

    thread = threading.Thread(target=server.run, args=([listener],))
    thread.start()
    try:
        yield new_site
    finally:
        api.close()
        server.should_exit = True
        thread.join()
        for catalog in catalogs:
            catalog.close()
