import base64
import json
import logging
import socket
import threading
import time
from contextlib import closing, suppress
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import standardwebhooks
from pydantic import ValidationError

from auxstage.catalog import audit
from auxstage.catalog.cache.selection_cache import SelectionCache
from auxstage.catalog.database import open_catalog
from auxstage.deployment.deployment import Deployment
from auxstage.monitoring import alarms
from auxstage.monitoring.webhooks import Sender
from auxstage.settings import Settings
from tests.reports.timelines import Timeline
from tests.serving import Server, eventually

SECRET = "whsec_" + base64.b64encode(bytes(range(32))).decode()


class Receiver(ThreadingHTTPServer):
    """Answers as `script` says, and then with 204."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.script, self.requests, self.closing = [], [], threading.Event()
        self.url = f"http://user:hush1@127.0.0.1:{self.server_port}/hush2?key=hush3"

    def events(self, secret=SECRET):
        return [standardwebhooks.Webhook(secret).verify(body, headers) for headers, body in self.requests]

    def subjects(self):
        return [event["data"]["subject"] for event in self.events()]


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        answer = self.server.script.pop(0) if self.server.script else 204
        self.server.requests.append(
            (dict(self.headers), self.rfile.read(int(self.headers["content-length"])))
        )
        if answer == "trickle":
            with suppress(OSError):
                self.wfile.write(b"HTTP/1.1 200 OK\r\nslow: ")
                while not self.server.closing.wait(0.05):
                    self.wfile.write(b"z")
            return
        self.send_response(answer)
        self.send_header("location", "/elsewhere")
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def open_receiver():
    opened = []

    def open_receiver():
        opened.append(receiver := Receiver())
        threading.Thread(target=receiver.serve_forever, args=[0.02], daemon=True).start()
        return receiver

    yield open_receiver
    for receiver in opened:
        receiver.closing.set()
        receiver.shutdown()
        receiver.server_close()


@pytest.fixture
def receiver(open_receiver):
    return open_receiver()


@pytest.fixture
def catalog(tmp_path):
    with closing(open_catalog(tmp_path / "catalog")) as opened:
        yield opened


def entry(url, name="ops", **more):
    return {"name": name, "url": url, "secret": SECRET, **more}


def sender(catalog, url, seconds=10, **more):
    return Sender(catalog, Settings(webhooks=json.dumps([entry(url, **more)])).webhooks[0], seconds)


def happen(catalog, *subjects, action="delivery.done"):
    with catalog.write() as tx:
        for subject in subjects:
            audit.record(tx, "tester", action, subject, None, {})


def drain(sending):
    while sending.send_next() == 0:
        pass


def test_reference_library_accepts_the_signature_only_with_the_right_secret(catalog, receiver):
    sending = sender(catalog, receiver.url)
    happen(catalog, 'naïve\n"name"')
    drain(sending)
    assert receiver.subjects() == ['naïve\n"name"']
    assert receiver.requests[0][0]["Authorization"] == "Basic " + base64.b64encode(b"user:hush1").decode()
    with pytest.raises(standardwebhooks.WebhookVerificationError):
        receiver.events("whsec_" + base64.b64encode(bytes(32)).decode())


def test_refused_event_is_repeated_with_its_id_ever_more_slowly_before_the_next(catalog, receiver):
    sending, receiver.script = sender(catalog, receiver.url), [500, 307, 404, *[503] * 8, 200, 500]
    happen(catalog, "a", "b")
    assert [sending.send_next() for _ in range(14)] == [1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300, 0, 1, 0]
    assert receiver.subjects() == ["a"] * 12 + ["b"] * 2
    ids = [headers["webhook-id"] for headers, _ in receiver.requests]
    assert ids == [ids[0]] * 12 + [ids[-1]] * 2
    assert ids[0] != ids[-1]


def test_new_address_starts_now_and_a_restart_loses_and_repeats_nothing(catalog, receiver):
    happen(catalog, "history")
    sender(catalog, receiver.url)
    happen(catalog, "a", "b")
    sender(catalog, receiver.url).send_next()
    happen(catalog, "c")
    drain(sender(catalog, receiver.url))
    assert receiver.subjects() == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("events", "sent"),
    [
        ([], ["delivery.done", "baseline.activate", "delivery.rejected"]),
        (["baseline", "delivery.rejected", "token"], ["baseline.activate", "delivery.rejected"]),
    ],
)
def test_filter_chooses_events_but_never_those_of_tokens(catalog, receiver, events, sent):
    sending = sender(catalog, receiver.url, events=events)
    for action in ("delivery.done", "token.create", "baseline.activate", "delivery.rejected"):
        happen(catalog, "it", action=action)
        drain(sending)
    assert [event["type"] for event in receiver.events()] == sent


def test_answer_that_trickles_is_cut_off_and_no_log_holds_the_address(catalog, receiver, caplog):
    caplog.set_level(logging.DEBUG)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        dead = sender(catalog, f"http://127.0.0.1:{unheard.getsockname()[1]}/hush", name="dead")
        slow, receiver.script = sender(catalog, receiver.url, 0.5), ["trickle"]
        happen(catalog, "a")
        assert [dead.send_next(), slow.send_next()] == [1, 1]
        # Only the trickle is to meet the short limit, even if that passed before the request had come.
        slow._seconds, receiver.script = 10, []
        assert slow.send_next() == 0
    assert "dead did not take event 1 (ConnectionRefusedError)" in caplog.text
    assert "ops did not take event 1 (no answer in 0.5 s)" in caplog.text
    assert "hush" not in caplog.text


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ("http://host.invalid/hush", "JSON list"),
        ([entry("ftp://host.invalid/hush")], "needs a url"),
        ([entry("http://host.invalid:hush/")], "needs a url"),
        ([entry("http://host.invalid/", secret="hush")], "needs a secret"),
        ([entry("http://host.invalid/", name="http://hush")], "needs a name"),
        ([entry("http://host.invalid/", events="hush")], "needs events"),
        ([entry("http://host.invalid/", hush=1)], "unknown key"),
        ([entry("http://host.invalid/hush")] * 2, "name of its own"),
    ],
)
def test_mistake_in_the_setting_is_named_but_not_quoted(given, complaint):
    with pytest.raises(ValidationError, match=complaint) as caught:
        Settings(webhooks=given if isinstance(given, str) else json.dumps(given))
    assert "hush" not in str(caught.value)


def test_overdue_deliveries_and_changes_of_state_are_told_once_whatever_the_restarts(tmp_path):
    (tmp_path / "packs").mkdir()
    (tmp_path / "packs/site.toml").write_text(
        """name = "S5P"
        [processors.MINE]
        modes = ["OFFL"]
        inputs = [
            "FOR AUX_MET_TP/fileClass:OFFL SELECT ValIntersect(3 h, 3 h)",
            "FOR AUX_IERS_B SELECT LatestValCover(0, 0) OPTIONAL",
        ]"""
    )
    opened, timeline, seen = Deployment.open(Settings(data=tmp_path)), Timeline(tmp_path / "line"), set()
    opened.catalog.close()

    def news(now):
        timeline.now = now
        for _ in range(2):
            alarms.record_alarms(replace(opened, catalog=timeline.catalog, cache=SelectionCache()))
        with timeline.catalog.read() as tx:
            new = [it for number, it in audit.newest(tx, None, None, 99).items() if number not in seen]
        seen.update(it.number for it in new)
        return [(it.action, it.subject) for it in reversed(new)]

    with closing(timeline.catalog):
        assert news(0) == []
        timeline.runs("OFFL", 0, 12, 24)
        timeline.add("AUX_IERS_B", "OPER", (0, 30))
        assert news(40) == [("processor.recovered", "S5P MINE OFFL")]
        assert news(46) == [("delivery.overdue", "S5P AUX_MET_TP OFFL 2020-01-02T12:00:00Z")]
        assert news(55) == [("processor.degraded", "S5P MINE OFFL")]
        assert news(61) == [
            ("delivery.overdue", "S5P AUX_MET_TP OFFL 2020-01-03T00:00:00Z"),
            ("processor.blocked", "S5P MINE OFFL"),
        ]


@pytest.mark.slow
def test_hanging_address_holds_up_neither_another_nor_the_stop_and_loses_nothing(tmp_path, open_receiver):
    hanging, sound = open_receiver(), open_receiver()
    hanging.script = ["trickle"]
    hooks = json.dumps([entry(hanging.url, "hanging"), entry(sound.url, "sound")])
    server = Server(tmp_path / "data", WEBHOOKS=hooks, WEBHOOK_TIME_LIMIT="10m", DRAIN="10m")
    with server:
        for name in "ab":
            server.post(b"no known format", name, wait=True)
        eventually(lambda: hanging.requests and sound.subjects() == ["a", "b"])
        metrics = server.api.get(f"{server.url}/metrics").text
        name = "S5P_OPER_AUX_CTMFCT_20200101T000000_20200102T000000_20200101T000000.nc"
        server.api.post("/products", json=[{"name": name, "url": "file:///it"}]).raise_for_status()
        began = time.monotonic()
    assert time.monotonic() - began < 50
    assert 'auxstage_webhook_backlog_events{webhook="hanging"} 2.0' in metrics
    with server:
        eventually(lambda: hanging.subjects()[:3] == ["a", "a", "b"])
        eventually(lambda: sound.events()[-1]["type"] == "delivery.overdue")
    written = [metrics.encode(), *(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())]
    assert not any(b"hush" in content or SECRET[6:].encode() in content for content in written)
