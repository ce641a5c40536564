from datetime import timedelta

import pytest

from tests.forecast_files import changed, new_run, profile

pytestmark = pytest.mark.both_backends

HOUR = timedelta(hours=1)
QUERY = {"type": "AUX_MET_TP", "policy": "LatestValCover", "start": "2001-01-01", "stop": "2001-01-01"}


def steps(run, *hours):
    return b"".join(profile(step, run=run) for step in hours)


def test_late_copy_of_an_old_run_never_beats_a_newer_run(server):
    old = new_run()
    server.deliver(steps(old + 12 * HOUR, 3, 6))
    server.deliver(steps(old, 12, 15, 18, 21))

    def analysis_for(hours):
        (product,) = server.select("aux_met_tp", old + hours * HOUR, old + (hours + 1) * HOUR)
        return product["generated_at"]

    assert analysis_for(16) == f"{old + 12 * HOUR:%Y-%m-%dT%H:%M:%SZ}"
    assert analysis_for(14.5) == analysis_for(17.5) == f"{old:%Y-%m-%dT%H:%M:%SZ}"
    assert server.select("AUX_MET_TP", old + 22 * HOUR) == []


@pytest.mark.parametrize("policy", ["LatestValCover", "ValIntersect"])
def test_another_origin_never_displaces_an_operational_run(server, policy):
    run = new_run()

    def origins(**filters):
        return [
            p["origin"]
            for p in server.select("AUX_MET_TP", run + 6 * HOUR, run + 6 * HOUR, policy, **filters)
        ]

    server.deliver(changed(steps(run + 3 * HOUR, 3), marsClass="ea"))
    assert origins() == ["ecmf/ea/oper/0001"]
    server.deliver(steps(run, 6))
    assert (origins(), origins(file_class="TEST")) == (["ecmf/od/oper/0001"], ["ecmf/ea/oper/0001"])


def test_granule_between_two_offline_files_gets_both(server):
    run = new_run()
    for analysis in (run + 12 * HOUR, run):
        server.deliver(steps(analysis, 3, 6, 9, 12))
    granule = ("AUX_MET_TP", run + 13 * HOUR, run + 14 * HOUR, "ValIntersect")
    assert server.select(*granule, file_class="OFFL") == []
    found = server.select(*granule, file_class="OFFL", t0="3h", t1="PT3H")
    assert [p["validity_start"] for p in found] == [f"{run + h * HOUR:%Y-%m-%dT%H:%M:%SZ}" for h in (3, 15)]


def test_as_of_gives_the_answer_of_that_moment(server):
    run = new_run()
    query = QUERY | {"start": str(run + 3 * HOUR), "stop": str(run + 3 * HOUR)}
    answers = [server.get("/select", **query)]
    for content in (steps(run, 3), steps(run, 6), profile(3, run=run, offset=1)):
        server.deliver(content)
        answers.append(server.get("/select", **query))
    assert len({str(answer["products"]) for answer in answers}) == 4
    assert [server.get("/select", **query, as_of=answer["as_of"]) for answer in answers] == answers


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        ({"type": "AUX_MET_T"}, "Did you mean AUX_MET_TP"),
        ({"policy": "Newest"}, "LatestValCover"),
        ({"file_class": "NRT"}, "Did you mean NRTI"),
        ({"mission": "S5"}, "Did you mean S5P"),
        ({"start": "yesterday"}, "start: 'yesterday' is not a time"),
        ({"start": "2002-01-01"}, "before start"),
        ({"t0": "3"}, "Give a unit"),
        ({"t0": "-9999d"}, "smaller"),
        ({"as_of": "2999-01-01"}, "in the future"),
        ({"fileclass": "NRTI"}, "'fileclass'. Did you mean file_class"),
    ],
)
def test_mistake_never_comes_back_as_nothing_found(server, mistake, advice):
    response = server.api.get("/select", params=QUERY | mistake)
    assert (response.status_code, response.headers["content-type"]) == (422, "application/problem+json")
    assert advice in response.json()["detail"]
