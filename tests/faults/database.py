"""A PostgreSQL primary with a standby, perhaps behind a pooler, and what can happen to them."""

import time
from contextlib import nullcontext, suppress

import httpx

from tests.backends import PgBouncer, Replicated
from tests.faults import pods
from tests.faults.workload import spare_item

_OPTIONS = (
    # The standby would stay away for 5 s after a restart.
    "wal_retrieve_retry_interval=200ms",
    # These go by the wall clock, so a jump would break off the copying of a new standby.
    "wal_sender_timeout=0",
    "wal_receiver_timeout=0",
)


class Database(Replicated):
    """The service reaches it at `address`: through the pooler, or else by a URL that names both servers."""

    def __init__(self, disk, clock, is_pooled, stack):
        super().__init__(parent=disk.folder, options=_OPTIONS, environment=clock.environment)
        self.clock, self.lock, self._disk = clock, disk.lock, disk
        stack.enter_context(self)
        self.pooler = stack.enter_context(PgBouncer(self.primary)) if is_pooled else None
        self.address = (self.pooler or self).url(self.new_database().rpartition("/")[2])

    def restart(self, rng):
        pods.restart(self.primary, rng)

    def fill(self, rng):
        self._disk.fill(rng)
        pods.revive(self.primary)
        self.renew_standby()

    def _promote(self):
        super()._promote()
        if self.pooler:
            self.pooler.point_at(self.primary)


def fail_over(site, database, rng):
    """Whatever has not reached the standby at that instant is lost, which is mostly nothing."""
    with site.unjournaled_writes_at_risk():
        # Earlier answers must replay, and the standby may still be behind from an earlier fault.
        database.standby.catch_up()
        database.fail_over(rng.uniform(0, 1))


def fail_over_losing_writes(site, database, rng, meanwhile=nullcontext):
    """The standby misses seconds with a withdrawal and a registration, which must hold all the same."""
    product = site.deliver_spare(spare_item())
    database.standby.cut_off()
    time.sleep(rng.uniform(0.5, 3))
    entry = {"name": spare_item().name, "url": "file:///archive/table.cfg"}
    with site.unjournaled_writes_at_risk(), meanwhile(rng):
        site.operator.post(f"/products/{product['id']}/withdraw", reason="To be lost")
        site.operator.insist(lambda: site.operator.call("POST", "/products", json=[entry]))
        database.fail_over(rng.uniform(0, 1))
    if site.operator.insist(lambda: site.operator.call("GET", f"/products/{entry['name']}", [404])).is_error:
        site.broken.append(f"{entry['name']} was registered before a failover, and is gone after it")
    if (state := site.operator.get(f"/products/{product['id']}")["state"]) != "withdrawn":
        site.broken.append(f"{product['name']} was withdrawn before a failover, and is {state} after it")


def turn_read_only(site, database, rng):
    database.primary.configure("default_transaction_read_only", "on")
    _check_not_ready(site, "on a read-only primary")
    time.sleep(rng.uniform(0.5, 2))
    database.primary.configure("default_transaction_read_only", "off")


def point_at_standby(site, database, rng):
    database.pooler.point_at(database.standby)
    _check_not_ready(site, "on a standby")
    time.sleep(rng.uniform(0.5, 2))
    database.pooler.point_at(database.primary)


def _check_not_ready(site, when):
    for pod in site.pods:
        # Another fault may have killed or paused it.
        with suppress(httpx.TransportError):
            if httpx.get(f"{pod.server.url}/readyz", timeout=3, trust_env=False).is_success:
                site.broken.append(f"/readyz says 200 {when}")
