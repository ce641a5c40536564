import json
import os
import pty
import shlex
import subprocess
from contextlib import suppress

import pytest

from tests.inputs import name_of
from tests.reports.archive import fill
from tests.serving import AUXSTAGE, environment, invoke

NAME = "NO2 #3 (it's new)"
GRANULE = {"processor": "NO2", "mode": "RPRO", "start": "2021-03-03T10:00", "stop": "2021-03-03T11:40"}
OLD, NEW = name_of("LUT_NO2AMF"), name_of("LUT_NO2AMF", "20220101T000000")


@pytest.fixture(scope="module")
def run(server):
    def run(*arguments, code=0):
        result = invoke(*arguments, "--data", server.data)
        assert result.returncode == code, result.stderr
        return result.stderr if code else result.stdout

    fill(server)
    server.api.post("/products", json=[{"name": NEW, "url": "file:///new"}]).raise_for_status()
    period = "--start", "2021-03-02", "--stop", "2021-03-10"
    run("campaign", "create", "week", "--mode", "rpro", "--reason", "A week", *period)
    return run


def table_of(server, **query):
    inputs = server.get("/resolve", **GRANULE | query)["inputs"]
    return next(it["products"][0]["name"] for it in inputs if it["type"] == "LUT_NO2AMF")


def test_campaign_is_started_changed_promoted_and_closed(server, run):
    flags = "--mode", "RPRO", "--frozen", "--version", "no2=2.4.0", "--reason", "Better"
    made = json.loads(run("campaign", "create", NAME, *flags, "--json"))
    assert (made["name"], made["versions"], made["frozen"]) == (NAME, {"NO2": "02.04.00"}, True)
    assert run("campaign", "list").splitlines()[1].startswith(f"{NAME}  open")

    own = "--campaign", NAME
    headline, *changes = run("baseline", "activate", NEW, *own, "--reason", "Try").splitlines()
    assert f"of campaign {NAME} (active)" in headline
    assert changes == ["RPRO", f"  - {OLD}", f"  + {NEW}"]
    assert (table_of(server, campaign=NAME, job="first"), table_of(server)) == (NEW, OLD)
    assert NEW in run("baseline", "show", *own)
    assert ["Try" in run("baseline", "list", *line) for line in (own, ())] == [True, False]

    for flags in (["--dry-run"], ["--reason", "Worse"]):
        jobs = run("baseline", "rollback", *own, *flags).splitlines()[-1]
        assert jobs.startswith("1 job")
        listed = json.loads(run(*shlex.split(jobs.partition(": auxstage ")[2]), "--json"))
        assert [job["job"] for job in listed["jobs"]] == ["first"]
    assert table_of(server, campaign=NAME) == OLD

    run("baseline", "activate", NEW, *own, "--reason", "After all")
    preview = run("campaign", "promote", NAME, "--mode", "offl,rpro", "--dry-run").splitlines()
    assert [line.split()[:2] for line in preview[1:]] == [["OFFL,", "RPRO"], ["-", OLD], ["+", NEW]]
    assert table_of(server) == OLD
    done = run("campaign", "promote", NAME, "--mode", "offl,rpro", "--reason", "Proven").splitlines()
    assert (done[1:], table_of(server, mode="OFFL")) == (preview[1:], NEW)

    snow = name_of("AUX_NISE__", "20210321T000000", validity="20210320T000000_20210321T000000")
    server.api.post(f"/products/{snow}/withdraw", json={"reason": "Melted"}).raise_for_status()
    assert f"{snow}  given" in run("campaign", "show", NAME)
    assert f"{snow}  applied" in run("campaign", "advance", NAME, "--reason", "Without it")
    assert "by token-file: Done" in run("campaign", "close", NAME, "--reason", "Done")
    assert NAME not in run("campaign", "list", "--state", "open")


def test_plan_is_summed_up_or_given_whole(server, run):
    plan = json.loads(run("campaign", "plan", "week", "--processor", "NO2", "--json"))
    assert plan == server.get("/campaigns/week/plan", processor="NO2", as_of=plan["as_of"])
    lines = [line.split() for line in run("campaign", "plan", "week", "--processor", "NO2").splitlines()]
    assert lines[2] == ["NO2", "-", *map(str, plan["totals"].values())]
    [hole] = plan["holes"]
    assert lines[-1][:4] == ["AUX_CTMFCT", "fallback", hole["start"], hole["stop"]]


@pytest.mark.slow
def test_terminal_gets_a_progress_bar_beside_the_csv(server, run, tmp_path):
    screen, terminal = pty.openpty()
    command = [AUXSTAGE, "campaign", "plan", "week", "--processor", "CO", "--csv", "--data", server.data]
    drawn, variables = b"", environment() | {"TERM": "xterm"}
    with (
        (tmp_path / "plan.csv").open("w") as csv,
        subprocess.Popen(command, stdout=csv, stderr=terminal, env=variables),
    ):
        os.close(terminal)
        # One read gives at most 4 kB, and the bar is drawn again for as long as the plan takes.
        with suppress(OSError):
            while block := os.read(screen, 4096):
                drawn += block
    os.close(screen)
    rows = len((tmp_path / "plan.csv").read_text().splitlines()) - 1
    assert "Planning orbits" in drawn.decode()
    assert f"{rows}/{rows}" in drawn.decode()


@pytest.mark.parametrize(
    ("arguments", "code", "advice"),
    [
        (["show", "weak"], 1, "'week'"),
        (["plan", "weak"], 1, "'week'"),
        (["show", "week/plan"], 1, "Unknown campaign"),
        (["show", ".."], 1, "Unknown campaign"),
        (["create", "week", "--mode", "RPRO", "--reason", "Again"], 1, "week"),
        (["create", "x", "--mode", "RPRO", "--reason", "R", "--version", "2.4.0"], 2, "PROCESSOR=VERSION"),
        (["plan", "week", "--table", "holes"], 2, "--csv"),
        (["plan", "week", "--csv", "--json"], 2, "not both"),
        (["plan", "week", "--stop", "9000-01-01"], 2, "at most"),
        (["promote", "week"], 2, "--reason"),
    ],
)
def test_mistake_is_refused_with_a_remedy(run, arguments, code, advice):
    assert advice in run("campaign", *arguments, code=code)
