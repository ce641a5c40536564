from datetime import timedelta

import pytest

from tests.forecast_files import RUN, profile
from tests.inputs import name_of, soft_calibration

pytestmark = pytest.mark.both_backends


def states(site, name):
    return [notice["state"] for notice in site.get(f"/campaigns/{name}")["withdrawals"]]


def warnings(site, **query):
    return site.select("redo", **query).get("warnings", [])


def test_frozen_campaign_hears_only_of_what_it_is_given(site):
    site.service.deliver(profile(3))
    original = site.service.deliver(profile(6))
    site.start(frozen=True)
    site.start("elsewhen", frozen=True, start="2020-01-01")
    first = site.select("redo")
    later = site.service.deliver(profile(9))
    assert site.post(f"/deliveries/{later.id}/withdraw")["campaigns"] == []
    # Operations no longer have the original, but the campaign does.
    site.service.deliver(profile(6, offset=1))
    answer = site.post(f"/deliveries/{original.id}/withdraw", reason="Stripes")
    assert (answer["files_gone"], answer["campaigns"]) == ([], ["redo"])
    (notice,) = site.get("/campaigns/redo")["withdrawals"]
    assert (notice["delivery"], notice["actor"], notice["reason"]) == (original.id, "anna", "Stripes")
    assert notice["files"] == [first["products"][0]["files"][1]["name"]]
    warned = site.select("redo")
    assert warned["products"] == first["products"]
    assert "by anna (Stripes)" in warned["warnings"][0]
    assert [entry["subject"] for entry in site.get("/audit", action="campaign.with")["entries"]] == ["redo"]

    site.post(f"/deliveries/{original.id}/reinstate")
    assert (warnings(site), states(site, "redo")) == ([], ["reinstated"])
    site.post(f"/products/{notice['id']}/withdraw")
    assert (len(warnings(site)), states(site, "redo")) == (1, ["reinstated", "given"])
    site.post("/campaigns/redo/advance")
    assert (site.select("redo")["products"], states(site, "redo")) == ([], ["reinstated", "applied"])
    assert [site.select("redo", as_of=each["as_of"]) for each in (first, warned)] == [first, warned]


def test_the_plan_marks_a_withdrawn_step_that_its_last_orbit_does_not_take(site):
    first = site.service.deliver(profile(3))
    site.service.deliver(profile(6) + profile(9))
    site.start(mode="NRTI", frozen=True, start="2017-11-28T16:00", stop="2017-11-28T20:00")
    site.post(f"/deliveries/{first.id}/withdraw")
    plan = site.get("/campaigns/redo/plan", processor="CO", granule="1h")
    assert [first.id in warning for warning in plan["warnings"]] == [True]
    assert [file["withdrawn"] for file in plan["files"]] == [True, False, False]
    assert [row["withdrawn"] for row in plan["orbits"]] == [True, True, False, False]


@pytest.mark.slow
def test_an_expired_product_is_withdrawn_from_campaigns_alone(site):
    site.start("early", frozen=True)
    site.service.deliver(b"".join(map(profile, (3, 6, 9, 12))))
    site.start(frozen=True)
    site.start("live")
    first = site.select("redo")
    path = f"/products/{first['products'][0]['name']}"
    site.post("/baselines/pin", campaign="live", products=[first["products"][0]["id"]])
    site.service.deliver(profile(3, run=RUN + timedelta(days=2)))
    site.retain(days=5)
    expired = site.get(path)
    assert expired["state"] == "expired"

    assert '/withdraw"' in site.request("GET", f"http://site.test{path}").text
    assert site.post(f"{path}/withdraw", reason="Stripes")["campaigns"] == ["redo", "live"]
    assert '/reinstate"' in site.request("GET", f"http://site.test{path}").text
    assert (site.get(path), site.select("live")["products"]) == (expired, [])
    assert ["(Stripes)" in warning for warning in warnings(site)] == [True]
    assert "(Stripes)" in site.post(f"{path}/withdraw", 409)["detail"]
    site.post("/campaigns/early/advance", to=first["as_of"])
    assert states(site, "early") == ["given"]

    site.post(f"{path}/reinstate")
    assert (site.get(path), warnings(site), states(site, "early")) == (expired, [], ["reinstated"])
    assert site.select("redo", as_of=first["as_of"]) == first
    for name in ("early", "redo", "live"):
        site.post(f"/campaigns/{name}/close")
    assert "expired at" in site.post(f"{path}/withdraw", 409)["detail"]


@pytest.mark.slow
def test_advancing_to_before_a_withdrawal_reports_it(site):
    site.start(frozen=True)
    run = site.service.deliver(profile(3))
    site.service.deliver(soft_calibration(), calibration := name_of("AUX_O3PPWL"))
    between = site.select()["as_of"]
    assert site.post(f"/deliveries/{run.id}/withdraw")["campaigns"] == []
    assert site.post(f"/products/{calibration}/withdraw")["campaigns"] == []
    site.post("/campaigns/redo/advance", to=between)
    assert states(site, "redo") == ["given", "given"]
    assert len(warnings(site)) == len(warnings(site, type_="AUX_O3PPWL", file_class="OPER")) == 1


@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", ["deliveries", "products"])
def test_a_bad_table_leaves_at_once_or_when_a_frozen_campaign_advances(site, kind):
    site.offer("NO2:1", activate=True)
    bad = site.offer("NO2:2", activate=True)
    site.start(frozen=True)
    site.start("live")
    site.post("/baselines/rollback")
    path = f"/{kind}/{bad.id if kind == 'deliveries' else site.name('NO2:2')}"
    assert site.post(f"{path}/withdraw")["campaigns"] == ["redo", "live"]
    assert [site.tables(line) for line in (None, "live", "redo")] == ["NO2:1", "NO2:1", "NO2:2"]
    assert len(warnings(site, type_="CFG_NO2", file_class="OPER")) == 1
    assert "changed no table" in site.post("/campaigns/live/promote", 409)["detail"]
    site.post("/baselines/rollback", 409, campaign="live", to=2)
    site.post("/campaigns/redo/advance")
    assert site.tables("redo") == "NO2:1"

    site.post(f"{path}/reinstate")
    assert [site.tables(line) for line in (None, "live", "redo")] == ["NO2:1", "NO2:2", "NO2:1"]
    site.post("/campaigns/redo/advance")
    assert site.tables("redo") == "NO2:2"


def test_a_withdrawn_table_is_neither_promoted_nor_scheduled_in(site):
    site.offer("NO2:1", activate=True)
    site.offer("NO2:2")
    site.start(frozen=True)
    site.start("live")
    site.activate("NO2:2", "redo")
    site.activate("NO2:2", "live", at=str(RUN + timedelta(days=1)))
    site.post(f"/products/{site.name('NO2:2')}/withdraw")
    assert "was withdrawn" in site.post("/campaigns/redo/promote", 409)["detail"]
    site.clock.now += timedelta(days=1)
    assert site.tables("live") == "NO2:1"


def test_a_pinned_run_goes_and_comes_with_its_delivery(site):
    delivery = site.service.deliver(profile(3))
    site.start("live")
    site.post("/baselines/pin", campaign="live", products=[site.select()["products"][0]["id"]])
    for action, count in (("withdraw", 0), ("reinstate", 1)):
        site.post(f"/deliveries/{delivery.id}/{action}")
        pins = site.get("/baselines/active", campaign="live")["modes"]["RPRO"]["products"]
        assert len(pins) == len(site.select("live")["products"]) == count


@pytest.mark.slow
def test_a_withdrawn_pin_from_before_the_start_does_not_return(site):
    name, sent = name_of("AUX_O3PPWL"), []
    for seed in range(3):
        sent.append(site.service.deliver(soft_calibration(seed), name))
        site.post("/baselines/pin", products=[name])
    site.start("live")
    for delivery in sent[1:]:
        site.post(f"/deliveries/{delivery.id}/withdraw")
    (given,) = site.select("live", "AUX_O3PPWL", "OPER")["products"]
    assert given["files"][0]["sha256"] == sent[0].sha256
