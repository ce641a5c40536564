"""Recall by product and by baseline, against a log of the answers."""

import csv
import io
import json
import random
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from itertools import count, pairwise

import pytest

from tests.console.clients import signed_in
from tests.jobs.answer_log import AnswerLog, brief, jobs_in, recalled
from tests.recovery.history import PACK, act
from tests.serving import invoke
from tests.threaded_server import ThreadedServer

pytestmark = pytest.mark.both_backends

DAY = timedelta(days=1)
ODD_IDS = ["=cmd|' /C calc'!A0", '<script>"a",b</script>', "x'); DROP TABLE jobs;--", "%s ü 😀", "j" * 200]
_numbers = count(1)


@pytest.fixture(scope="module")
def server(tmp_path_factory, backend, _clean_environment):
    data = tmp_path_factory.mktemp("recall") / "data"
    (data / "packs").mkdir(parents=True)
    (data / "packs" / "xyz.toml").write_text(PACK.replace('["NRT"]', '["NRT", "OFF"]'))
    with ThreadedServer(data, **backend()) as running:
        yield running


class Site(AnswerLog):
    """The pack's one processor, on days that no other test uses."""

    def __init__(self, server):
        super().__init__(server)
        self.day = datetime(2000, 1, 1, tzinfo=UTC) + 10 * next(_numbers) * DAY
        self.table(activate="true", reason="The first")

    def register(self, name, content, **query):
        entry = {"name": name, "url": f"file:///archive/{content}/{name}", "sha256": f"{content:064x}"}
        self.server.api.post("/products", json=[entry], params=query).raise_for_status()
        return name

    def table(self, **query):
        made = f"{self.day + next(_numbers) * DAY:%Y%m%dT%H%M%S}"
        return self.register(f"XYZ_OPER_CFG_DEMO___00000000T000000_99999999T999999_{made}.cfg", 1, **query)

    def bulletin(self, day=0, content=1):
        start, stop = (f"{self.day + n * DAY:%Y%m%dT%H%M%S}" for n in (day, day + 1))
        return self.register(f"XYZ_OPER_AUX_BULL___{start}_{stop}_{start}.txt", content)

    def run(self, job, day=0, mode="NRT", **more):
        return self.ask(job, self.day + day * DAY, "DEMO", mode, mission="XYZ", **more)

    def change(self, action, **body):
        return act(self.server, f"/baselines/{action}", mission="XYZ", reason="A test", **body)


@pytest.fixture
def site(server):
    return Site(server)


def follow(server, link):
    found = server.api.get(link["url"]).raise_for_status().json()
    assert link["count"] == found["count"]
    return brief(found["jobs"])


@pytest.mark.slow_after_first
@pytest.mark.parametrize("seed", [1, 2])
def test_every_recall_agrees_with_the_log(site, server, seed):
    rng, contents = random.Random(seed), count(2)
    names = {site.bulletin(0), site.bulletin(1)}
    for _ in range(90):
        event, day, mode = rng.random(), rng.randrange(3), rng.choice(["NRT", "OFF"])
        job = f"job-{rng.randrange(5)}"
        if event < 0.08:
            site.bulletin(rng.randrange(2), next(contents))
        elif event < 0.16:
            names.add(table := site.table())
            site.change("activate", products=[table], modes=[mode])
        elif event < 0.22:
            names.add(table := site.table())
            site.run(job, day, mode, **{"with": table})
        elif event < 0.3 and site.entries:
            site.run(job, day, mode, as_of=rng.choice(site.entries)["as_of"])
        else:
            site.run(job, day, mode)

    seen = []
    for name in sorted(names):
        seen += (rows := recalled(server, product=name))
        assert rows == site.recall(lambda file, name=name: file["product"] == name)
    for content in {(f["name"], f["sha256"]) for e in site.entries for f in e["files"] if f["name"] in names}:
        expected = site.recall(lambda file, content=content: (file["name"], file["sha256"]) == content)
        assert recalled(server, product=content[0], sha256=content[1].upper()) == expected
    assert recalled(server, product=sorted(names)) == site.recall(lambda file: file["product"] in names)
    outcomes = {(again is not None, other is not None) for _, (_, again, other) in seen}
    assert {(False, False), (True, False), (False, True)} <= outcomes


def test_row_describes_the_last_answer_that_had_it(site, server):
    name = site.bulletin()
    first, last = site.run("a"), site.run("a")
    withdrawn = act(server, f"/products/{name}/withdraw", reason="Bad")
    blocked = site.run("a")
    site.run("b", as_of=first["as_of"])
    site.run("blocked too")

    found = server.get("/recall", product=withdrawn["id"])
    own, replay = found["jobs"]
    assert (own["first_at"], own["at"], own["status"]) == (first["as_of"], last["as_of"], "ready")
    assert (own["resolved_again_at"], own["resolved_again_status"]) == (blocked["as_of"], "blocked")
    assert (own["redone_by"], own["replay_of"], replay["replay_of"]) == (None, None, first["as_of"])
    assert datetime.fromisoformat(replay["at"]) > datetime.fromisoformat(blocked["as_of"])
    assert datetime.fromisoformat(found["records_since"]) <= datetime.fromisoformat(first["as_of"])
    assert withdrawn["recall"]["count"] == 1
    assert act(server, f"/products/{name}/reinstate", reason="Good")["recall"] is None


def test_rollback_counts_only_the_jobs_of_its_own_modes_and_line(site, server):
    site.bulletin()
    bad, campaign = site.table(), f"Redo #{next(_numbers)}"
    site.run("before")
    site.change("activate", products=[bad])
    act(server, "/campaigns", name=campaign, mission="XYZ", mode="NRT", reason="A test")
    site.run("near"), site.run("offline", mode="OFF"), site.run("redo", campaign=campaign)

    body = {"mission": "XYZ", "modes": ["NRT"]}
    preview = act(server, "/baselines/rollback?dry_run=true", **body)
    assert jobs_in(follow(server, preview["recall"])) == ["near"]
    done = site.change("rollback", modes=["NRT"])
    site.run("again"), site.run("redo 2", campaign=campaign)
    expected = site.recall(lambda file: file["name"] == bad, lambda entry: entry["job"] == "near")
    assert follow(server, done["recall"]) == expected
    assert expected[0][1][2] == "again"

    worse = site.table()
    site.change("activate", products=[worse], campaign=campaign)
    site.run("redo 3", campaign=campaign), site.run("trial", **{"with": worse})
    preview = act(server, "/baselines/rollback?dry_run=true", campaign=campaign)
    assert jobs_in(follow(server, preview["recall"])) == ["redo 3"]
    assert jobs_in(follow(server, site.change("rollback", campaign=campaign)["recall"])) == ["redo 3"]
    assert jobs_in(recalled(server, product=bad)) == ["near", "offline", "redo", "redo 2"]


def test_concurrent_callers_and_batches_are_all_on_record_and_pages_add_up(site, server):
    name = site.bulletin()
    with ThreadPoolExecutor(12) as pool:
        list(pool.map(site.run, (f"single-{n}" for n in range(60))))
    starts = [site.day + timedelta(seconds=n) for n in range(1100)]
    granules = [{"start": str(start), "stop": str(start)} for start in starts]
    granules[0]["job"] = "its own"
    act(server, "/resolve", mission="XYZ", processor="DEMO", mode="NRT", job="batch", granules=granules)

    whole = server.get("/recall", product=name)["jobs"]
    assert {row["job"] for row in whole[:60]} == {entry["job"] for entry in site.entries}
    assert [row["job"] for row in whole[60:]] == ["its own", *["batch"] * 1099]
    paged, page = [], {"next": f"/recall?product={name}&limit=580"}
    while page["next"]:
        page = server.api.get(page["next"]).json()
        assert (page["count"], len(page["jobs"])) == (1160, 580)
        paged += page["jobs"]
    assert paged == whole
    text = server.api.get("/recall", params={"product": name, "format": "csv", "limit": 1}).text
    assert [row["start"] for row in csv.DictReader(io.StringIO(text))] == [row["start"] for row in whole]


def test_job_ids_stay_text_in_json_csv_the_terminal_and_the_page(site, server):
    name, found = site.bulletin(), {"URL": server.url, "TOKEN": server.token}
    for job in ODD_IDS:
        site.run(job)
    assert jobs_in(recalled(server, product=name)) == ODD_IDS
    listed = json.loads(invoke("recall", name, "--json", **found).stdout)
    assert ([row["job"] for row in listed["jobs"]], listed["count"]) == (ODD_IDS, len(ODD_IDS))
    rows = csv.DictReader(io.StringIO(invoke("recall", "--product", name, "--csv", **found).stdout))
    assert [row["job"] for row in rows] == [f"'{ODD_IDS[0]}", *ODD_IDS[1:]]
    lines = invoke("recall", name, **found).stdout.splitlines()[1:]
    assert [line[: len(job)] for line, job in zip(lines, ODD_IDS, strict=True)] == ODD_IDS
    page = signed_in(server).get("/recall", params={"product": name, "delivery": " "}).text
    assert "&lt;script&gt;&#34;a&#34;,b" in page
    assert "<script>" not in page

    said = invoke("withdraw", name, "--reason", "Bad", **found).stdout.splitlines()[-1]
    assert said.startswith("5 jobs were given")
    assert invoke(*said.partition(": auxstage ")[2].split(), **found).stdout.splitlines()[1:] == lines


def test_table_in_very_many_sets_of_files_is_recalled_whole(site, server):
    table = site.table(activate="true", reason="For all")
    days = [datetime(1900, 1, 1, tzinfo=UTC) + n * DAY for n in range(1101)]
    times = pairwise(f"{day:%Y%m%dT%H%M%S}" for day in days)
    names = (f"XYZ_OPER_AUX_BULL___{start}_{stop}_{start}.txt" for start, stop in times)
    server.api.post(
        "/products", json=[{"name": it, "url": f"file:///{it}"} for it in names]
    ).raise_for_status()
    granules = [{"start": str(a), "stop": str(b), "job": f"{a:%F}"} for a, b in pairwise(days)]
    act(server, "/resolve", mission="XYZ", processor="DEMO", mode="NRT", granules=granules)
    assert jobs_in(recalled(server, product=table)) == [granule["job"] for granule in granules]


def test_wrong_questions_are_refused(site, server):
    name = site.bulletin()
    for query, status, words in [
        ({}, 422, "Give one of"),
        ({"product": name, "delivery": "x"}, 422, "Give one of"),
        ({"product": "nothing"}, 404, "No product or file"),
        ({"product": [name, "nothing"]}, 404, "'nothing'"),
        ({"product": "a\0b"}, 422, "product"),
        ({"product": name, "sha256": "f" * 64}, 404, "SHA-256"),
        ({"product": name, "sha256": "f"}, 422, "sha256"),
        ({"product": name, "campaign": "x"}, 422, "only goes with"),
        ({"product": name, "cursor": "x"}, 422, "cursor"),
        ({"delivery": "nothing"}, 404, "No delivery"),
        ({"delivery": "x", "sha256": "f" * 64}, 422, "Give product too"),
        ({"baseline": 10**9}, 404, "no baseline"),
        ({"switch": "NRT:1"}, 422, "MODE:OLD:NEW"),
        ({"switch": "FAST:1:0"}, 422, "Its modes are"),
        ({"switch": "NRT:1:0", "campaign": "nothing"}, 422, "Unknown campaign"),
        ({"switch": ["NRT:1:0", "NRT:1:0"]}, 422, "once"),
    ]:
        response = server.api.get("/recall", params=query)
        assert (response.status_code, words in response.json()["detail"]) == (status, True), query
    granule = {"mission": "XYZ", "processor": "DEMO", "mode": "NRT", "start": site.day, "stop": site.day}
    for job in ("", " ", "j" * 201, "a\nb", "a\0b", "\x1b[31m"):
        response = server.api.get("/resolve", params={**granule, "job": job})
        assert (response.status_code, "200 printable" in response.json()["detail"]) == (422, True), job
    assert recalled(server, product=name) == []
