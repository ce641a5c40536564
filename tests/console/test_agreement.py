"""In a browser, a badge opens the answer that it stands for, whatever a colleague has done meanwhile."""

from datetime import UTC, datetime

import pytest

from tests.console.test_claims import MISSIONS, TODAY, all_but_forecasts, put, runs
from tests.forecast_files import Q, profile, surface
from tests.reports.schedules import DAY, HOUR

pytestmark = [pytest.mark.slow, pytest.mark.both_backends]

SETTINGS = {"RETENTION_EVERY": "0"}


@pytest.fixture(scope="module")
def forecasts(deployment):
    """CO has all that it needs, but for the hours between two NRTI runs, from 12:00 tomorrow."""
    all_but_forecasts(deployment, MISSIONS["S5P"])
    put(deployment, made := runs("NRTI", (-21, 36), (39, 72)) + runs("OFFL", (-21, -12), (-9, 0)))
    return made


def test_timeline_and_status_open_answers_that_say_the_same(deployment, forecasts, first, second):
    first.open(f"/timeline?start={TODAY:%Y-%m-%d}&span=70h")
    between = f"{TODAY + DAY:%Y-%m-%d} 12:00 to {TODAY + DAY:%Y-%m-%d} 15:00"
    first.click_within("#gaps tr", between, "CO", by="link text")
    first.find("#verdict", "CO NRTI is blocked")

    first.open("/")
    first.click('#verdict a[data-claim="blocked"][href*="processor=CO&"]', "CO")
    first.find("#verdict", f"From {TODAY + DAY:%Y-%m-%d} 12:00:00")
    first.find("#verdict", "CO NRTI is blocked")

    first.open("/")
    badge = '#later a[href*="processor=CO&mode=OFFL"]'
    link = first.until(lambda: first.find(badge, "ready up to 00:00").get_dom_attribute("href"))
    second.open(f"/products/{forecasts[-1]['name']}")
    second.click("#withdraw summary")
    second.settle()
    second.find("#withdraw [name=reason]").send_keys("It is bad")
    second.click("#withdraw button", "Withdraw")
    second.find("#state", "withdrawn")
    first.open(link)
    first.find("#verdict", "CO OFFL is ready")
    first.click("#today a", "blocked")
    first.find("#verdict", "CO OFFL is blocked")
    assert not first.errors()


def test_held_steps_by_type_and_a_replay_of_one_that_is_corrected(deployment, forecasts, first, second):
    run = datetime(2020, 5, 1, tzinfo=UTC)
    deployment.deliver(surface(3, run=run) + profile(6, run=run) + profile(6, parameter=Q, run=run))
    first.open("/")
    first.find(".held", "AUX_MET_2D: T+3 is there. T+6, T+9, T+12 are missing.")
    first.find(".held", "AUX_MET_TP: T+6 is there. T+3, T+9, T+12 are missing.")

    at = f"{run + 3 * HOUR:%Y-%m-%dT%H:%M}"
    first.open(f"/resolve?processor=AER_AI&mode=NRTI&start={at}&stop={at}")
    permanent = first.find("#permanent").get_dom_attribute("href")
    [old] = deployment.select("AUX_MET_2D", at, file_class="NRTI")[0]["files"]
    deployment.deliver(surface(3, run=run, offset=1))

    second.open(permanent)
    second.find("#today", "with other files for AUX_MET_2D")
    listed = second.find(".files li", old["sha256"])
    download = listed.find_element("tag name", "a").get_dom_attribute("href")
    assert deployment.download({"url": download.removeprefix("/api/v1")}) == deployment.download(old)
    second.click("#inputs a.name", "NRTI_AUX_MET_2D_2020")
    second.find("#since", "It has been corrected since")
    second.find("#files", old["sha256"])
    assert not second.errors()
