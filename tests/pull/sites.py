"""Whole sites that pull from each other over HTTP, and do their background work when a test says so."""

import socket
import threading
from contextlib import contextmanager
from datetime import timedelta

import httpx
import uvicorn

from auxstage.application import create_app
from auxstage.catalog import decisions, deliveries, pulls, tokens
from auxstage.ingest.disk_uploads import DiskUploads
from auxstage.pull import tasks
from tests.forecast_files import RUN
from tests.serving import eventually


class WholeSite:
    """An in-process service with the real API in front of it. Its operator is called as the site is."""

    def __init__(self, name, service, clock):
        self.name, self.service, self._clock = name, service, clock
        with service.catalog.write() as tx:
            self.reader_token = tokens.create(tx, "mirror", tokens.Role.READER, "tester")[1]
        self.pulls_from()

    @contextmanager
    def serving(self):
        deployment, receive = self.service.deployment, self.service.pipeline.receive
        app = create_app(deployment, receive, DiskUploads(deployment, receive), {self.name: "operator"})
        # Longer than httpx keeps an idle connection, or it may send a request into one that is closing.
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, access_log=False, timeout_keep_alive=75))
        with socket.create_server(("127.0.0.1", 0)) as listener:
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.url = f"http://127.0.0.1:{listener.getsockname()[1]}"
            (thread := threading.Thread(target=server.run, args=([listener],))).start()
            eventually(lambda: server.started)
            headers = {"Authorization": "Bearer operator"}
            try:
                with httpx.Client(
                    base_url=f"{self.url}/api/v1", headers=headers, trust_env=False, timeout=60
                ) as self.api:
                    yield self
            finally:
                server.should_exit = True
                thread.join()

    def pulls_from(self, *sources, keys="activate = true"):
        """Start its background tasks anew, with these sources."""
        for source in sources:
            (self.service.data / source.name).write_text(source.reader_token)
        (self.service.data / "sources.toml").write_text(
            "".join(
                f'[sources.{it.name}]\nauxip = "{it.url}/odata/v1"\ntoken = {{ file = "{it.name}" }}\n'
                f'every = "10s"\n{keys}\n'
                for it in sources
            )
        )
        self._tasks = tasks.listing_and_pull_tasks(self.service.deployment, self.service.pipeline.receive)

    def work(self):
        """Run each background task, and all that it queues."""
        self._clock.now += timedelta(seconds=11)
        listing, *polls, follow_up = (task.work for task in self._tasks)
        for poll in polls:
            poll()
        with self.service.catalog.read() as tx:
            queued = deliveries.unfinished(tx)
        for delivery in queued:
            self.service.process(delivery.id)
        for task in (follow_up, listing, follow_up):
            task()

    def deliver(self, content, filename="delivery", **instructions):
        delivery = self.service.deliver(content, filename, **instructions)
        assert delivery.state in ("done", "duplicate"), delivery.reason
        return delivery

    def get(self, path, **query):
        return self.api.get(path, params=query).raise_for_status().json()

    def ask(self, path, reason="Stripes", **body):
        """Make an operator's change, and return the response."""
        self._clock.now += timedelta(seconds=1)
        return self.api.post(path, json={"reason": reason, **body})

    def do(self, path, reason="Stripes", **body):
        response = self.ask(path, reason, **body)
        assert response.is_success, response.text

    def product(self, type_, file_class="OPER"):
        """Return the id of the newest available product of a type."""
        return self.service.products(file_class, type=type_)[-1].id

    def audit(self, action):
        entries = self.get("/audit", action=action, limit=1000)["entries"]
        return [(it["actor"], it["action"], it["reason"]) for it in reversed(entries)]

    def set_aside(self):
        with self.service.catalog.read() as tx:
            return [pull.reason for pull in pulls.in_state(tx, pulls.State.SET_ASIDE)]

    def describe(self):
        """Return its decisions and its audit trail as text, for a test that fails."""
        with self.service.catalog.read() as tx:
            noted = decisions.in_states(tx, decisions.State)
        lines = [
            f"{it.id[:4]} {it.subject.kind} {it.subject.how} {it.subject.names[0][4:44]}"
            f" {[checksum[:4] for checksum in it.subject.checksums]} {it.made.source} {it.state}"
            for it in noted
        ]
        entries = reversed(self.get("/audit", limit=1000)["entries"])
        lines += [f"{it['actor']} {it['action']} {it['subject'][:44]}" for it in entries]
        return "\n".join([self.name, *lines, *self.set_aside()])

    def selected(self):
        """Return what NO2 is given in each mode, for granules between the steps of `RUN`."""
        found = {}
        for mode in ("NRTI", "OFFL", "RPRO"):
            for hours in (4, 7, 16) if mode != "RPRO" else (7,):
                start = RUN + timedelta(hours=hours)
                period = {"start": start.isoformat(), "stop": (start + timedelta(minutes=5)).isoformat()}
                for it in self.get("/resolve", processor="NO2", mode=mode, **period)["inputs"]:
                    if files := [(f["name"], f["sha256"]) for p in it["products"] for f in p["files"]]:
                        found[it["type"], mode, hours] = it["status"], files
        return found


def settle(*sites):
    """Let the sites work until none of them has more to do."""

    def counts():
        marks = []
        for site in sites:
            with site.service.catalog.read() as tx:
                marks.append(decisions.change_mark(tx)[1:])
        return marks

    for _ in range(12):
        before = counts()
        for site in sites:
            site.work()
        if counts() == before:
            return
    raise AssertionError("the sites keep changing each other")
