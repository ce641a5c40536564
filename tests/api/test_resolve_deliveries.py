"""Resolutions over products of many files, as real deliveries make them."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.forecast_files import profile, surface
from tests.inputs import archive, configuration, model_output, name_of
from tests.reference_site import input_of, outcome

pytestmark = pytest.mark.both_backends

HOUR, DAY = timedelta(hours=1), timedelta(days=1)


def resolve(server, start, processor="NO2", mode="NRTI", **query):
    window = {"start": start.isoformat(), "stop": (start + HOUR).isoformat()}
    response = server.api.get("/resolve", params={"processor": processor, "mode": mode, **window, **query})
    return response.raise_for_status()


@pytest.mark.slow
def test_each_answer_replays_byte_for_byte_after_growth_correction_activation_and_rollback(server):
    run, answers = datetime(2018, 3, 1, tzinfo=UTC), []

    def look():
        answers.append(resolve(server, run + 7 * HOUR, explain=True))
        answer = answers[-1].json()
        files = [file for product in input_of(answer, "AUX_MET_2D")["products"] for file in product["files"]]
        return [(file["validity_start"][11:13], file["sha256"]) for file in files], answer

    def activate(generated):
        name = name_of("CFG_NO2___", generated)
        server.deliver(configuration(generated), name, activate=True, reason="A test")
        return "nominal", name

    server.deliver(surface(3, run=run) + surface(6, run=run) + profile(6, run=run))
    assert look()[0] == []
    server.deliver(surface(9, run=run))
    bracket, _ = look()
    assert [step for step, _ in bracket] == ["06", "09"]
    server.deliver(surface(12, run=run))
    assert look()[0] == bracket
    server.deliver(surface(9, run=run, offset=1))
    (kept, corrected), _ = look()
    assert (kept, corrected[0]) == (bracket[0], "09")
    assert corrected != bracket[1]
    first = activate("20200101T000000")
    assert outcome(look()[1], "CFG_NO2___") == first
    second = activate("20200102T000000")
    assert outcome(look()[1], "CFG_NO2___") == second
    server.api.post("/baselines/rollback", json={"reason": "A test"}).raise_for_status()
    assert outcome(look()[1], "CFG_NO2___") == first

    assert [answer.json()["baseline"] for answer in answers] == [None, None, None, None, 1, 2, 3]
    for then in answers:
        assert resolve(server, run + 7 * HOUR, explain=True, as_of=then.json()["as_of"]).text == then.text


@pytest.mark.slow
def test_tar_and_loose_days_serve_together_across_midnight(server):
    first = datetime(2019, 3, 1, tzinfo=UTC)
    days = [model_output("AUX_CTMFCT", first + number * DAY, first) for number in range(5)]
    server.deliver(archive(days[:3]), "forecast.tar")
    for name, content in days[3:]:
        server.deliver(content, name)
    names = [name for name, _ in days]
    for start, listed in [(30, names[:3]), (58, names[1:4]), (71.5, names[1:5])]:
        assert outcome(resolve(server, first + start * HOUR).json(), "AUX_CTMFCT") == ("nominal", *listed)
    assert outcome(resolve(server, first + 9 * DAY).json(), "AUX_CTMFCT") == ("fallback", names[-1])


def test_tar_with_a_missing_day_never_serves_that_day(server):
    first = datetime(2020, 3, 1, tzinfo=UTC)
    server.deliver(archive([model_output("AUX_CTMCH4", first + n * DAY, first) for n in (0, 2)]), "ch4.tar")
    for mode in ("NRTI", "OFFL"):
        answers = (resolve(server, first + start * HOUR, "CO", mode).json() for start in (10, 23.5, 30))
        assert [outcome(answer, "AUX_CTMCH4")[0] for answer in answers] == ["nominal", "absent", "absent"]
