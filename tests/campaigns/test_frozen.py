"""What a frozen campaign sees, and which bytes retention keeps for it."""

from datetime import timedelta

import pytest

from tests.forecast_files import RUN, profile
from tests.inputs import name_of, soft_calibration

pytestmark = pytest.mark.both_backends

HOUR = timedelta(hours=1)
KEPT, GONE = {200}, {410}


def steps(*hours, run=RUN, offset=0):
    return b"".join(profile(hour, run=run, offset=offset) for hour in hours)


def findings(site, answer, campaign):
    files = [
        {"product": product["id"], "name": file["name"], "sha256": file["sha256"]}
        for product in answer["products"]
        for file in product["files"]
    ]
    found = site.request("POST", "/resolve/recheck", json={"files": files, "campaign": campaign})
    return [file["state"] for file in found.raise_for_status().json()["files"]]


def test_bytes_stay_through_corrections_and_expiry_until_it_moves_on(site):
    site.service.deliver(steps(3, 6, 9, 12))
    site.start(frozen=True)
    site.start("elsewhen", frozen=True, start="2020-01-01", stop="2020-02-01")
    first = site.select("redo")
    assert first["products"] == site.select()["products"] != []
    assert "outside the period" in site.select("elsewhen")["warnings"][0]
    site.service.deliver(steps(6, offset=1))
    corrected = site.select()
    site.service.deliver(steps(3, run=RUN + 48 * HOUR))
    assert (findings(site, first, None), findings(site, first, "redo")) == (["corrected"], [])
    site.clock.now += timedelta(days=3)
    for dry_run in (True, False):
        report = site.request("POST", "/retention", params={"dry_run": dry_run}).json()
        kept = {(it["id"], it["files"]) for it in report["kept"] if it["reason"].endswith("campaign redo.")}
        assert (first["products"][0]["id"], 4) in kept
    site.retain(days=3)
    assert site.select()["products"] == []
    assert site.select("redo")["products"] == first["products"] != corrected["products"]
    assert (site.downloads(first), site.downloads(corrected)) == (KEPT, KEPT | GONE)

    assert "have been deleted" in site.post("/campaigns/redo/advance", 409, to=corrected["as_of"])["detail"]
    for wrong in ("2017-01-01", "2999-01-01"):
        assert "only moves forward" in site.post("/campaigns/redo/advance", 422, to=wrong)["detail"]
    assert len(site.post("/campaigns/redo/advance")["moments"]) == 2
    assert (site.select("redo")["products"], site.select("redo", as_of=first["as_of"])) == ([], first)
    site.retain(hours=23)
    assert site.downloads(first) == KEPT
    site.retain(hours=1)
    assert site.downloads(first) == GONE


@pytest.mark.slow
def test_a_later_pin_is_kept_until_the_close_and_expires_in_operations(site):
    site.start(frozen=True)
    site.start("live")
    site.service.deliver(steps(3, 6, 9, 12))
    site.service.deliver(soft_calibration(), calibration := name_of("AUX_O3PPWL"))
    (run,) = site.select("live")["products"]
    assert site.select("redo", "AUX_O3PPWL", "OPER")["products"] == []
    site.post("/baselines/pin", 201, campaign="redo", products=[calibration])
    assert site.select("redo", "AUX_O3PPWL", "OPER")["products"][0]["name"] == calibration
    site.post("/baselines/pin", 201, campaign="live", products=[run["id"]])
    site.service.deliver(steps(3, run=RUN + 48 * HOUR))
    for _ in range(2):
        site.retain(days=3)
    pinned = site.select("live")
    assert (site.select()["products"], pinned["products"], site.downloads(pinned)) == ([], [run], KEPT)
    site.post("/campaigns/live/close")
    site.retain(days=1)
    assert site.downloads(pinned) == GONE


@pytest.mark.slow
def test_a_shortened_copy_is_kept_and_reported_with_its_source(site):
    def offline():
        granule = {"start": str(RUN + 7 * HOUR), "stop": str(RUN + 8 * HOUR)}
        answer = site.get("/resolve", processor="CO", campaign="redo", **granule)
        return {**answer, "products": [p for each in answer["inputs"] for p in each["products"]]}

    original = site.service.deliver(steps(3, 6, 9, 12))
    site.service.deliver(steps(3, 6, 9, 12, run=RUN + 6 * HOUR))
    site.start(frozen=True)
    first = offline()
    assert first["products"][0]["files"][0]["validity_stop"] == "2017-11-28T18:00:00Z"
    site.service.deliver(steps(3, offset=1))
    for _ in range(3):
        site.retain(days=3)
    assert (offline()["products"], site.downloads(first)) == (first["products"], KEPT)
    assert findings(site, first, "redo") == []
    site.post(f"/deliveries/{original.id}/withdraw")
    assert [original.id in warning for warning in offline()["warnings"]] == [True]
    assert findings(site, first, "redo") == ["withdrawn"]
