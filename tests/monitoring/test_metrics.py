import base64
import json
import math
import re
import subprocess
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from auxstage.catalog import deliveries
from auxstage.catalog.deliveries import Arrival, State
from auxstage.catalog.statistics import Statistics, oldest_unfinished
from tests.backends import program
from tests.forecast_files import profile
from tests.reports.timelines import Timeline, at
from tests.serving import Server

ALERTS = Path(__file__).parents[2] / "helm/alerts.yaml"
PACK = """name = "S5P"
[processors.MINE]
inputs = ["FOR AUX_CTMFCT SELECT LatestValCover(0, 0)"]
"""


def samples(text):
    families = text_string_to_metric_families(text)
    return {(it.name, *it.labels.values()): it.value for family in families for it in family.samples}


def value(text, name, **labels):
    found = [it for family in text_string_to_metric_families(text) for it in family.samples]
    (one,) = (it for it in found if it.name == f"auxstage_{name}" and labels.items() <= it.labels.items())
    return one.value


@pytest.fixture(scope="module")
def scraped(tmp_path_factory):
    data = tmp_path_factory.mktemp("metrics") / "data"
    (data / "packs").mkdir(parents=True)
    (data / "packs/site.toml").write_text(PACK)
    # Nothing is due before then, so the address is never asked.
    source = 'url = "https://host.invalid/{date:%Y%m%d}"\nsince = "2100-01-01"'
    (data / "sources.toml").write_text(f"[sources.later]\n{source}")
    # Nothing happens that it would be sent.
    hook = {"name": "ops", "url": "http://host.invalid/", "events": ["baseline"]}
    hooks = json.dumps([{**hook, "secret": base64.b64encode(bytes(32)).decode()}])
    now, texts = datetime.now(UTC), SimpleNamespace()
    times = "_".join(f"{now + timedelta(days):%Y%m%dT%H%M%S}" for days in (-3, 2, -3))
    server = Server(data, MET_LEVELS="1", WEBHOOKS=hooks)
    with server:
        texts.anonymous = httpx.get(f"{server.url}/metrics", trust_env=False).status_code
        token = server.api.post("/tokens", json={"name": "prometheus", "role": "reader"}).json()["token"]

        def scrape():
            headers = {"Authorization": f"Bearer {token}"}
            return server.api.get(f"{server.url}/metrics", headers=headers).raise_for_status().text

        texts.empty = scrape()
        server.deliver(profile())
        server.post(b"no known format", wait=True)
        entry = {"name": f"S5P_OPER_AUX_CTMFCT_{times}.nc", "url": "file:///it"}
        server.api.post("/products", json=[entry]).raise_for_status()
        server.select("AUX_CTMFCT", now)
        for more in ({}, {}, {"wait": "1s"}):
            server.get("/resolve", processor="MINE", mode="NRTI", start=str(now), stop=str(now), **more)
        texts.busy = scrape()
    with server:
        texts.restarted = scrape()
    return texts


@pytest.fixture
def promtool():
    path = program("promtool")

    def run(*arguments, text=None):
        result = subprocess.run([path, *arguments], input=text, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr

    return run


@pytest.mark.slow
def test_metrics_need_a_token_and_have_our_prefix(scraped):
    assert scraped.anonymous == 401
    assert {name.partition("_")[0] for name, *_ in samples(scraped.busy)} == {"auxstage"}


@pytest.mark.slow
def test_counts_of_deliveries_survive_a_restart(scraped):
    for text, count in ((scraped.empty, 0), (scraped.busy, 1), (scraped.restarted, 1)):
        assert value(text, "deliveries_total", state="rejected") == count
        assert value(text, "arrival_to_selectable_seconds_bucket", le="300.0") == count
    assert 0 < value(scraped.restarted, "arrival_to_selectable_seconds_sum") < 60


@pytest.mark.slow
def test_selections_are_timed_unless_they_wait(scraped):
    counts = [value(scraped.busy, "selection_seconds_count", route=route) for route in ("select", "resolve")]
    assert counts == [1, 2]


@pytest.mark.slow
def test_time_left_counts_from_now_and_offline_from_a_day_ago(scraped):
    def days(name, **labels):
        return round(value(scraped.busy, name, **labels) / 86400, 2)

    assert days("coverage_left_seconds", type="AUX_CTMFCT") == 2
    assert [days("until_blocked_seconds", processor="MINE", mode=mode) for mode in ("NRTI", "OFFL")] == [2, 3]
    assert value(scraped.busy, "processor_state", processor="MINE", mode="NRTI", state="ready") == 1
    assert value(scraped.busy, "overdue_deliveries", type="AUX_CTMFCT") == 1
    assert "mission=" not in scraped.empty


@pytest.mark.slow
def test_every_metric_and_label_value_that_an_alert_names_exists(scraped):
    named = re.findall(r'(auxstage_\w+)(?:\{\w+!?="(\w+)"\})?', ALERTS.read_text())
    assert len(named) > 10
    for name, label in named:
        assert any(key[0] == name and label in ("", *key[1:]) for key in samples(scraped.busy)), name


@pytest.mark.slow
def test_promtool_accepts_the_metrics_and_the_alerts_fire_when_they_should(scraped, promtool):
    promtool("check", "metrics", text=scraped.busy)
    promtool("check", "rules", ALERTS)
    promtool("test", "rules", Path(__file__).with_name("alerts_test.yaml"))


def test_delivery_that_ends_out_of_turn_is_counted_once(tmp_path):
    timeline, statistics = Timeline(tmp_path / "catalog"), Statistics([5400, 9000])

    def end(name, now):
        timeline.now = now
        with timeline.catalog.write() as tx:
            deliveries.end(tx, deliveries.get(tx, name), State.DONE)
        with timeline.catalog.read() as tx:
            tally = statistics.tally(tx)
            assert statistics.tally(tx) == tally
            return tally.by_state, tally.by_bucket, math.ceil(tally.seconds / 3600), oldest_unfinished(tx)

    with closing(timeline.catalog):
        timeline.now = 1
        with timeline.catalog.write() as tx:
            for name in "abc":
                deliveries.add(tx, Arrival(name, name, "inbox", "tester"), 1)
        assert end("b", 2) == ({"done": 1, "queued": 2}, {0: 1}, 1, at(1))
        assert end("a", 3) == ({"done": 2, "queued": 1}, {0: 1, 1: 1}, 3, at(1))
        assert end("c", 4) == ({"done": 3}, {0: 1, 1: 1, 2: 1}, 6, None)
