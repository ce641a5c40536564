"""What is held back is told type by type, in the same words by the API, the command and the pages."""

import html
import re

import pytest

from tests.console.clients import signed_in
from tests.forecast_files import Q, changed, new_run, profile, surface
from tests.serving import invoke
from tests.threaded_server import ThreadedServer


@pytest.fixture(scope="module")
def server(tmp_path_factory, _clean_environment):
    data = tmp_path_factory.mktemp("held") / "data"
    with ThreadedServer(data, MET_LEVELS="1", RETENTION_EVERY="0") as server:
        yield server


def types_of(server, run):
    [found] = [
        it
        for it in server.get("/held-runs")["held_runs"]
        if it["analysis_time"].startswith(f"{run:%Y-%m-%d}")
    ]
    return {it["type"]: it for it in found["types"]}


def lists(steps):
    waiting = [(it["step_hours"], it["cause"]) for it in steps["waiting"]]
    return steps["present"], steps["missing"], steps["gone"], waiting


def texts(server):
    """What the command and the pages say, without markup."""
    client = signed_in(server)
    pages = (html.unescape(re.sub("<[^>]*>", "", client.get(path).text)) for path in ("/", "/deliveries"))
    command = invoke("deliveries", "held", "--url", server.url, TOKEN=server.token).stdout
    return [" ".join(text.split()) for text in (command, *pages)]


def test_each_type_has_its_own_steps(server):
    run = new_run()
    server.deliver(surface(3, run=run) + profile(6, run=run) + profile(6, parameter=Q, run=run))
    assert {name: lists(it) for name, it in types_of(server, run).items()} == {
        "AUX_MET_2D": ([3], [6, 9, 12], [], []),
        "AUX_MET_TP": ([6], [3, 9, 12], [], []),
        "AUX_MET_QP": ([6], [3, 9, 12], [], []),
    }
    for text in texts(server):
        assert "AUX_MET_2D: T+3 is there. T+6, T+9, T+12 are missing." in text
        assert "AUX_MET_TP: T+6 is there. T+3, T+9, T+12 are missing." in text


def test_odd_and_incomplete_steps_are_not_called_missing(server):
    run = new_run()
    server.deliver(b"".join(profile(step, run=run) for step in (3, 9, 12)) + surface(3, [134], run=run))
    odd = server.deliver(profile(6, (136, 137), run=run), "odd.grib")
    found = types_of(server, run)
    assert {name: lists(it) for name, it in found.items()} == {
        "AUX_MET_2D": ([], [6, 9, 12], [], [(3, "incomplete")]),
        "AUX_MET_TP": ([3, 9, 12], [], [], [(6, "odd")]),
        "AUX_MET_QP": ([], [3, 6, 9, 12], [], []),
    }
    assert found["AUX_MET_TP"]["waiting"][0]["deliveries"] == [{"id": odd["id"], "filename": "odd.grib"}]
    for text in texts(server):
        assert "T+3 is incomplete: it waits for tco3, ci, sd, u10, v10." in text
        assert re.search(
            r"are there. T\+6 is the odd one: [^.]* has 2 levels[^.]*. That came with odd.grib", text
        )
        assert "AUX_MET_QP: Nothing has come." in text

    server.api.post(f"/deliveries/{odd['id']}/withdraw", json={"reason": "Odd"}).raise_for_status()
    assert lists(types_of(server, run)["AUX_MET_TP"]) == ([3, 9, 12], [6], [], [])


def test_steps_of_a_withdrawn_run_are_told_from_those_that_wait_for_it(server):
    run = new_run()
    [product] = server.deliver(profile(3, run=run))["products"]
    server.api.post(f"/products/{product['id']}/withdraw", json={"reason": "Bad"}).raise_for_status()
    server.deliver(profile(15, run=run))
    assert lists(types_of(server, run)["AUX_MET_TP"]) == ([], [6, 9, 12], [3], [(15, "withdrawn")])


def test_runs_come_newest_first_in_pages_and_a_borrower_gets_its_lenders(server):
    older, newer = new_run(), new_run()
    server.deliver(profile(3, run=newer) + changed(surface(3, [134], run=newer), expver="0078"))
    server.deliver(profile(3, run=older))
    page, listed = server.get("/held-runs", limit=1, mission="GOME2"), []
    while listed.extend(page["held_runs"]) or page["next"]:
        page = server.api.get(page["next"]).json()
    assert [(it["analysis_time"][:10], it["origin"]) for it in listed[:3]] == [
        (f"{newer:%Y-%m-%d}", None),
        (f"{newer:%Y-%m-%d}", "ecmf/od/oper/0078"),
        (f"{older:%Y-%m-%d}", None),
    ]
    assert len(listed) == page["count"]
    assert server.get("/held-runs", mission="MIPAS")["count"] == 0
    assert server.api.get("/held-runs", params={"cursor": 10**9}).status_code == 422
