"""Carrying out the demo's plan, through the API that any provider and operator would use."""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from auxstage.cli.demo_plan import DemoPlan, PlannedDelivery
from auxstage.client.http import Connection
from auxstage.converters import samples
from auxstage.converters.isolation import Isolation
from auxstage.selection.times import format_time

PATIENCE_SECONDS = 180
# One more than the service has workers, so that the next file is ready when they are.
_AT_ONCE = 3


class FeedError(Exception):
    """A delivery did not end as the plan has it."""


def feed(connection: Connection, plan: DemoPlan, folder: Path) -> None:
    """Send the deliveries round by round, and declare the lost run. `folder` is for scratch files."""
    folder.mkdir()
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        for deliveries in plan.rounds:
            list(pool.map(partial(_send, connection, folder), deliveries))
    reason = "The provider cannot resend this run"
    connection.call("POST", "/lost-runs", json={"analysis": format_time(plan.lost_run), "reason": reason})


def _send(connection: Connection, folder: Path, planned: PlannedDelivery) -> None:
    """Generate and deliver one file, and raise `FeedError` unless it ends as planned."""
    # Archives may have members of the same name.
    own_folder = folder / planned.sample.name
    own_folder.mkdir()
    path = Isolation(PATIENCE_SECONDS).run(samples.write, planned.sample, own_folder)
    content = path.read_bytes()
    path.unlink()
    query = {"filename": path.name}
    if planned.activation_reason:
        query |= {"activate": "true", "reason": planned.activation_reason}
    sent = content[:-1000] if planned.truncated else content
    delivery = connection.call("POST", "/deliveries", params=query, content=sent)
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not delivery["ended_at"] and time.monotonic() < deadline:
        time.sleep(0.1)
        delivery = connection.get(f"/deliveries/{delivery['id']}")
    if delivery["state"] != ("rejected" if planned.truncated else "done"):
        raise FeedError(f"the delivery {path.name} is {delivery['state']}. {delivery['reason'] or ''}")
