"""What a page says of a processor is what the resolver says, and so is the answer that it links to."""

import random
import re
from datetime import UTC, datetime, timedelta

import pytest

from auxstage.console.readiness.shared_reports import shared
from auxstage.deployment.deployment import Deployment
from auxstage.missions.packs import load_missions
from tests.backends import as_settings
from tests.console.claims import STATUSES, claims_in, follow_all, gaps_in, text_of
from tests.console.clients import signed_in
from tests.inputs import archive, model_output
from tests.reports.schedules import DAY, HOUR, TICK, act, register, resolve_all
from tests.threaded_server import ThreadedServer

MISSIONS = load_missions().by_name
HALF_HOUR, MINUTE = HOUR / 2, timedelta(minutes=1)
TODAY = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
LONG_AGO = datetime(1990, 1, 1, tzinfo=UTC)


@pytest.fixture
def server(tmp_path):
    with ThreadedServer(tmp_path / "data", RETENTION_EVERY="0") as server:
        yield server


def entry(mission, type_, file_class, start, stop, generated=None):
    generated = generated or start
    name = f"{type_}_{file_class}_{start:%Y%m%dT%H%M}_{generated:%Y%m%dT%H%M}.dat"
    return {
        "name": name,
        "url": f"file:///archive/{name}",
        "mission": mission.owner_of(type_).name,
        "type": type_,
        "file_class": file_class,
        "validity_start": start.isoformat(),
        "validity_stop": stop and stop.isoformat(),
        "generated_at": generated.isoformat(),
    }


def put(server, entries, **query):
    for name in dict.fromkeys(it["mission"] for it in entries):
        own = [{key: it[key] for key in it if key != "mission"} for it in entries if it["mission"] == name]
        register(server, own, mission=name, **query)


def series_of(mission, processors=None):
    """Each type and class that the rules ask for."""
    inputs = [
        wanted
        for name in processors or mission.processors
        for rules in mission.processors[name].rule_sets.values()
        for wanted in rules.inputs
    ]
    alternatives = [it for wanted in inputs if wanted.rule for it in wanted.rule.alternatives]
    found = {(type_, it.file_class) for it in alternatives for type_ in it.types}
    found |= {(wanted.type, None) for wanted in inputs if not wanted.rule}
    return sorted({(type_, name or mission.file_classes[0]) for type_, name in found})


def fill(server, mission, first, rng):
    """Register five days whose products overlap, touch or leave holes, and tables of which some end."""
    tables, dynamic, last = [], [], first + 5 * DAY
    runs = [(first + n * 12 * HOUR, rng.choice([12, 12, 15, 24, 48])) for n in range(-1, 9)]
    for type_, file_class in series_of(mission):
        declared = mission.selectable[type_]
        if declared.semi_static:
            is_cut = rng.random() < 2 / len(series_of(mission)) and not type_.startswith("REF")
            stop = first + rng.randrange(96, 240) * HALF_HOUR if is_cut else None
            tables.append(entry(mission, type_, file_class, LONG_AGO, stop))
        elif declared.period == "steps":
            dynamic += [
                entry(mission, type_, file_class, run + 3 * HOUR, run + hours * HOUR, run)
                for run, reach in runs
                if rng.random() > 0.06
                for hours in [reach if file_class == "NRTI" else 12]
            ]
        elif not type_.startswith("AUX_BG"):
            start = first - DAY
            while start < last:
                stop = start + rng.randrange(24, 200) * HALF_HOUR
                dynamic.append(entry(mission, type_, file_class, start, stop))
                start = stop + rng.choice([-6, -6, -1, 0, 0, 1, 30]) * HALF_HOUR
    put(server, tables, activate=True, reason="All")
    put(server, dynamic)
    return tables, dynamic


def compare_with_every_granule(server, mission, gaps, first, last, questions):
    """Check the listed gaps against an instant and a granule in every half hour, where all ends lie."""
    starts = [first + n * HALF_HOUR for n in range((last - first) // HALF_HOUR)]
    for processor, mode in questions:
        own = [
            it for it in gaps if (it.claim.asked["processor"], it.claim.asked["mode"]) == (processor, mode)
        ]
        length = mission.granules[mode]
        instants = [(start + 10 * MINUTE,) * 2 for start in starts]
        granules = [(it - length / 2, it + length / 2) for it in starts[4:-4]]
        answers = resolve_all(server, processor, mode, instants + granules, mission=mission.name)
        for (start, stop), answer in zip(instants + granules, answers, strict=True):
            met = [it for it in own if it.start <= stop and start <= it.stop]
            shown = max((it.claim.status for it in met), key=STATUSES.index, default="ready")
            if start == stop and not any(it.is_seam for it in met):
                assert shown == answer["status"], (processor, mode, start)
            assert STATUSES.index(shown) >= STATUSES.index(answer["status"]), (processor, mode, start, stop)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("name", "seed"),
    [("GOME2", 1), ("S5P", 2), ("MIPAS", 1), ("SCIAMACHY", 1), ("GOME", 1)],
)
def test_every_claim_opens_an_answer_that_says_the_same_and_no_gap_is_left_out(server, name, seed):
    mission, rng, client = MISSIONS[name], random.Random(seed), signed_in(server)
    first = (mission.ended or TODAY + 2 * DAY) - 5 * DAY
    before = server.get("/baselines/active", mode="NRTI")["as_of"]
    tables, dynamic = fill(server, mission, first, rng)
    filled = server.get("/baselines/active", mode="NRTI")["as_of"]
    gone = rng.choice(dynamic or tables)["name"]
    if dynamic:
        act(server, f"/products/{gone}/withdraw")
    period = {"start": first.isoformat(), "stop": (first + 2 * DAY).isoformat()}
    act(server, "/campaigns", name="again", mission=name, mode="RPRO", frozen=True, **period)

    timeline = f"/timeline?mission={name}&start={first:%Y-%m-%d}&span=6d"
    seen = []
    for path in (
        f"/?mission={name}",
        timeline,
        "/campaigns/again/plan?granule=100m",
        f"/impact?mission={name}&mode=OFFL&from={filled if dynamic else before}",
    ):
        page, claims = follow_all(server, client, path)
        if "impact" in path:
            # A status that the resolver did not confirm would have no link.
            tables = "".join(re.findall('<table class="impact">.*?</table>', page, re.DOTALL))
            assert len(claims) == 2 * tables.count('<th scope="row">'), path
        else:
            assert claims, path
        seen += claims
    assert len({claim.status for claim in seen}) > 1
    for claim in seen:
        # The time that a claim names is the start or stop of the granule that it opens.
        if named := re.search(r"(up to|from|since) (?:\w+ \d+ \w+ (?:\d{4} )?)?(\d\d:\d\d)", claim.text):
            assert f"{claim.granule[named[1] == 'up to']:%H:%M}" == named[2], claim

    gaps = [it for cut in ("gaps", "excused") for it in gaps_in(client.get(f"{timeline}&list={cut}").text)]
    assert all(it.claim.granule[0] <= it.stop and it.start <= it.claim.granule[1] for it in gaps)
    outlooks = server.get("/outlook", mission=name)["outlooks"]
    questions = rng.sample([(it["processor"], it["mode"]) for it in outlooks], min(len(outlooks), 5))
    compare_with_every_granule(server, mission, gaps, first, first + 6 * DAY, questions)


def test_every_mission_with_a_pack_is_tried():
    [mark] = test_every_claim_opens_an_answer_that_says_the_same_and_no_gap_is_left_out.pytestmark[:1]
    assert {name for name, _ in mark.args[1]} == set(MISSIONS)


def all_but_forecasts(server, mission, processor="CO"):
    """Register all else that a processor takes, valid from a month ago. Return the tables."""
    tables, others = [], []
    for type_, file_class in series_of(mission, [processor]):
        declared = mission.selectable[type_]
        if declared.period != "steps":
            stop = None if declared.semi_static else TODAY + 90 * DAY
            made = entry(mission, type_, file_class, TODAY - 30 * DAY, stop)
            (tables if declared.semi_static else others).append(made)
    put(server, tables, activate=True, reason="All")
    put(server, others)
    return tables


def runs(file_class, *steps):
    """Forecasts from the hour `first` to the hour `last` of today, each of a run three hours earlier."""
    return [
        entry(MISSIONS["S5P"], type_, file_class, start, TODAY + last * HOUR, start - 3 * HOUR)
        for type_ in ("AUX_MET_2D", "AUX_MET_TP", "AUX_MET_QP")
        for first, last in steps
        for start in [TODAY + first * HOUR]
    ]


def of_co(claims, mode):
    return [it for it in claims if (it.asked["processor"], it.asked["mode"]) == ("CO", mode)]


def test_pages_show_where_co_is_blocked_between_runs_and_behind_what_is_ready(server):
    client = signed_in(server)
    tables = all_but_forecasts(server, MISSIONS["S5P"])
    put(server, runs("NRTI", (-21, 36), (39, 51), (51, 72)))
    put(server, runs("OFFL", (-57, -48), (-45, -36), (-21, -12), (-9, 0)))

    page = client.get(f"/timeline?start={TODAY:%Y-%m-%d}&span=70h").text
    assert "No gap" not in page
    found = [it for it in gaps_in(page) if of_co([it.claim], "NRTI")]
    assert [(it.start - TODAY, it.stop - TODAY, it.is_seam, it.claim.status) for it in found] == [
        (51 * HOUR, 51 * HOUR, True, "blocked"),
        (36 * HOUR, 39 * HOUR, False, "blocked"),
    ]

    page = client.get("/").text
    [ready] = [it for it in of_co(claims_in(page), "OFFL") if it.text.startswith("ready up to")]
    assert ready.granule == (TODAY - 102 * MINUTE, TODAY)
    [hole] = [it for it in gaps_in(page) if of_co([it.claim], "OFFL")]
    assert (hole.start, hole.stop, hole.claim.status) == (TODAY - 36 * HOUR, TODAY - 21 * HOUR, "blocked")
    [blocked] = [it for it in of_co(claims_in(page), "NRTI") if it.text.startswith("Blocked from 12:00")]
    assert blocked.granule == (TODAY + 36 * HOUR, TODAY + 36 * HOUR + 5 * MINUTE)

    # The link keeps its answer when the step comes after all, and says that today's is another.
    put(server, runs("NRTI", (33, 42)))
    answer = text_of(client.get(blocked.link).text)
    assert "CO NRTI is blocked" in answer
    assert "Today it is ready , with other files for AUX_MET_2D" in answer

    then = TODAY + 30 * HOUR
    table = next(it["name"] for it in tables if it["type"] == "REF_XS__CO")
    number = act(server, "/baselines/remove", products=[table], modes=["NRTI"], at=then.isoformat())["number"]
    [blocked] = [it for it in of_co(claims_in(client.get("/").text), "NRTI") if it.text.startswith("Blocked")]
    assert (blocked.granule[0], blocked.asked["scheduled"]) == (then, str(number))
    assert "CO NRTI would be blocked" in text_of(client.get(blocked.link).text)
    for wrong in ({"scheduled": number + 1}, {"job": "one"}, {"mode": "OFFL"}):
        assert server.api.get("/resolve", params=blocked.asked | wrong).status_code == 422


@pytest.mark.slow
def test_no_gap_is_said_only_of_a_period_that_was_resolved_and_is_ready(server, monkeypatch):
    client, mission = signed_in(server), MISSIONS["GOME2"]
    all_but_forecasts(server, mission, "O3_PROFILE")
    put(server, runs("NRTI", (-21, 24), (-9, 36)) + runs("OFFL", (-9, 0), (3, 12), (15, 24)))
    path = f"/timeline?mission=GOME2&start={TODAY:%Y-%m-%d}&span=20h"
    assert "No gap" in client.get(path).text
    monkeypatch.setattr("auxstage.reports.readiness.MAX_PRODUCTS", 2)
    page = text_of(client.get(path.replace("20h", "21h")).text)
    assert ("No gap" in page, f"only from {TODAY:%Y-%m-%d} 15:00 on" in page) == (False, True)


def test_timeline_counts_the_bars_that_it_leaves_out_and_links_to_them(server):
    client, first = signed_in(server), datetime(2020, 1, 1, tzinfo=UTC)
    starts = [first + 2 * number * DAY for number in range(203)]
    put(server, [entry(MISSIONS["S5P"], "AUX_CTM_CO", "OPER", start, start + DAY) for start in starts])
    page = client.get("/timeline?start=2020-01-01&span=406d").text
    # Of 203 products and the 203 days between and after them, the latest 200 of each are drawn.
    assert "6 early bars of AUX_CTM_CO are left out" in text_of(page)
    assert 'href="/timeline?start=2020-01-01T00:00:00Z&amp;stop=2020-01-07T00:00:00Z"' in page
    # The list below has all those days, and the next delivery, which is overdue.
    assert "40 of 204 are shown" in text_of(page)


def test_tabs_share_a_report_until_something_changes(tmp_path):
    now = [TODAY]
    deployment = Deployment.open(as_settings({}, data=tmp_path), clock=lambda: now[0])
    mission = deployment.own_missions.named("S5P")

    def moment_of_report():
        with deployment.catalog.read() as tx:
            return shared(moment_of, deployment, tx, mission)

    def moment_of(_deployment, tx, _mission):
        return tx.at

    first = moment_of_report()
    now[0] += MINUTE / 2
    assert moment_of_report() == first
    with deployment.catalog.write():
        pass
    assert moment_of_report() >= now[0]
    now[0] += MINUTE / 2
    assert moment_of_report() >= now[0]
    deployment.catalog.close()


@pytest.mark.slow
def test_day_that_a_tar_lacks_is_a_gap(server):
    client, first = signed_in(server), TODAY - 3 * DAY
    mission = MISSIONS["S5P"]
    tables = [it for it in series_of(mission, ["NO2"]) if mission.selectable[it[0]].semi_static]
    put(server, [entry(mission, *it, LONG_AGO, None) for it in tables], activate=True, reason="All")
    put(server, [entry(mission, "L1B_IR_UVN", "OFFL", first, TODAY + DAY), *runs("NRTI", (-72, 48))])
    days = [model_output("AUX_CTMFCT", first + number * DAY, first) for number in (0, 1, 3)]
    server.deliver(archive(days), "days.tar")
    gaps = gaps_in(client.get(f"/timeline?start={first:%Y-%m-%d}&span=4d&list=gaps").text)
    assert any(it.claim.asked["processor"] == "NO2" and first + DAY < it.start < TODAY for it in gaps)
    gaps += gaps_in(client.get(f"/timeline?start={first:%Y-%m-%d}&span=4d&list=excused").text)
    compare_with_every_granule(server, mission, gaps, first, first + 4 * DAY, [("NO2", "NRTI")])


@pytest.mark.slow
def test_impact_and_recall_link_each_status_to_the_moment_that_had_it(server):
    client = signed_in(server)
    all_but_forecasts(server, MISSIONS["S5P"])
    put(server, forecasts := runs("NRTI", (3, 12)))
    granule = {"start": (TODAY + 4 * HOUR).isoformat(), "stop": (TODAY + 5 * HOUR).isoformat()}
    given = server.get("/resolve", processor="CO", mode="NRTI", job="first", **granule)
    impact = f"/impact?processor=CO&withdraw={forecasts[0]['name']}"
    assert [it.status for it in follow_all(server, client, impact)[1]] == ["ready"]

    act(server, f"/products/{forecasts[0]['name']}/withdraw")
    before, after = follow_all(server, client, impact)[1]
    assert (before.status, after.status) == ("ready", "blocked")
    moments = [datetime.fromisoformat(it.asked["as_of"]) for it in (before, after)]
    assert moments[1] - moments[0] == TICK
    claims = follow_all(server, client, f"/impact?processor=CO&from={given['as_of']}")[1]
    assert [it.status for it in claims] == ["ready", "blocked"]
    [job] = follow_all(server, client, f"/recall?product={forecasts[0]['name']}")[1]
    assert (job.status, job.asked["as_of"]) == ("ready", given["as_of"])
