"""Withdrawals and lost runs over HTTP: the dry run, its confirmation, and the audit entry."""

from datetime import timedelta

import pytest

from auxstage.selection.times import format_time
from tests.campaigns.conftest import site  # noqa: F401 (a fixture)
from tests.forecast_files import RUN, profile
from tests.inputs import name_of

pytestmark = pytest.mark.both_backends

HOUR = timedelta(hours=1)


@pytest.fixture
def api(site):  # noqa: F811
    return site


def test_withdrawal_of_a_run_is_refused_once_the_run_has_grown(api):
    api.service.deliver(profile(3))
    (run,) = api.service.products()
    path = f"/products/{run.id}/withdraw"
    preview = api.preview(path)
    assert (api.named(preview), preview["state"]) == ([("withdrawn", run.files[0].name)], "available")
    assert api.service.products() == [run]
    assert api.request("POST", path, json={}).json()["field"] == "reason"

    api.service.deliver(profile(6))
    api.confirm(path, preview, 412)
    preview = api.preview(path)
    api.service.deliver(profile(3, run=RUN - 12 * HOUR))
    done = api.confirm(path, preview)
    assert done["named_files"]["count"] == 2
    api.confirm(path, preview, 412)

    api.service.deliver(profile(9))
    path = f"/products/{run.id}/reinstate"
    named = api.named(api.confirm(path, api.preview(path)))
    files = api.get(f"/products/{run.id}")["files"]
    assert named == list(
        zip(("reinstated", "reinstated", "added"), (it["name"] for it in files), strict=True)
    )


def test_withdrawal_of_a_table_names_the_one_that_comes_back_and_what_a_campaign_loses(api):
    api.offer("CO:1", activate=True)
    path = f"/deliveries/{api.offer('CO:2', activate=True).id}/withdraw"
    alone = api.preview(path)
    api.start()
    api.confirm(path, alone, 412)

    preview, swap = api.preview(path), [("removed", api.name("CO:2")), ("added", api.name("CO:1"))]
    assert api.named(preview) == [("withdrawn", api.name("CO:2")), *swap]
    assert [(it["change"], it["name"]) for it in preview["in_campaigns"]["redo"]] == swap
    assert api.tables() == "CO:2"
    api.confirm(path, preview)
    assert (api.tables(), api.tables("redo")) == ("CO:1", "CO:1")


def test_withdrawal_of_a_table_tells_of_its_own_schedule_and_names_no_other(api):
    api.offer("CO:1", activate=True)
    api.offer("NO2:1")
    path = f"/deliveries/{api.offer('CO:2', activate=True).id}/withdraw"
    api.start()
    preview = api.preview(path)
    for campaign in (None, "redo"):
        api.activate("NO2:1", campaign, at="2018-01-01")
    assert api.preview(path)["in_campaigns"] == preview["in_campaigns"]
    assert api.name("NO2:1") not in str(api.named(api.confirm(path, preview)))

    path = f"/deliveries/{api.offer('CO:3').id}"
    stale = api.preview(f"{path}/withdraw")
    api.activate("CO:3", at="2018-02-01")
    api.confirm(f"{path}/withdraw", stale, 412)
    for action, verb in (("withdraw", "no longer"), ("reinstate", "again")):
        preview = api.preview(f"{path}/{action}")
        warning = f"{api.name('CO:3')} is {verb} scheduled for 2018-02-01T00:00:00Z."
        assert preview["warnings"][0] == api.confirm(f"{path}/{action}", preview)["warnings"][0] == warning
    api.clock.now += timedelta(days=90)
    assert api.tables() == "CO:3 NO2:1"


def test_reinstatement_of_a_forecast_names_the_pin_that_comes_back(api):
    path = f"/deliveries/{api.service.deliver(profile(3)).id}"
    (run,) = api.service.products()
    api.post("/baselines/pin", products=[run.id])
    api.post(f"{path}/withdraw")
    preview = api.preview(f"{path}/reinstate")
    named = [(it["change"], it["name"], it["modes"]) for it in preview["named_files"]["files"][1:]]
    assert named == [("added", run.files[0].name, ["RPRO"])]
    api.confirm(f"{path}/reinstate", preview)
    assert [it["id"] for it in api.get("/baselines/active")["modes"]["RPRO"]["products"]] == [run.id]


def test_reinstatement_is_refused_after_a_colleague_has_withdrawn_it_anew(api):
    path = f"/deliveries/{api.offer('CO:1').id}"
    api.post(f"{path}/withdraw")
    preview = api.preview(f"{path}/reinstate")
    api.post(f"{path}/reinstate")
    api.post(f"{path}/withdraw", reason="It is worse than we thought")
    api.confirm(f"{path}/reinstate", preview, 412)


def test_lost_run_names_the_files_that_the_resolver_then_takes(api):
    older, lost = RUN - 24 * HOUR, format_time(RUN)
    api.service.deliver(b"".join(profile(step, run=older) for step in (27, 30, 33, 36)))
    stale = api.preview("/lost-runs", analysis=lost)
    api.service.deliver(b"".join(profile(step, run=older + 12 * HOUR) for step in (15, 18)))
    api.confirm("/lost-runs", stale, 412, analysis=lost)
    preview = api.preview("/lost-runs", analysis=lost)
    api.confirm("/lost-runs", preview, 412, analysis=format_time(RUN - 12 * HOUR))
    assert api.get("/lost-runs")["lost_runs"] == []
    named = api.named(api.confirm("/lost-runs", preview, 201, analysis=lost))

    period = {"start": str(RUN + 3 * HOUR), "stop": str(RUN + 12 * HOUR)}
    inputs = api.get("/resolve", processor="CO", mode="OFFL", **period)["inputs"]
    (taken,) = (it["products"] for it in inputs if it["type"] == "AUX_MET_TP")
    assert len(named) == 4
    assert sorted(named) == sorted(("stand-in", file["name"]) for it in taken for file in it["files"])

    path = f"/lost-runs/{lost}"
    seen = {"If-Match": api.request("DELETE", path, params={"dry_run": True}).json()["digest"]}
    # As a caller of 0.1.0 does it: with no reason.
    assert api.named(api.request("DELETE", path).json()) == [("removed", name) for _, name in named]
    api.post("/lost-runs", analysis=lost)
    assert api.request("DELETE", path, headers=seen).status_code == 412


def test_registration_names_its_first_files_in_the_list_and_all_in_its_entry(api):
    names = [name_of("L1B_IR_UVN", f"201701{day:02}T000000") for day in range(1, 26)]
    api.request("POST", "/products", json=[{"name": name, "url": f"file:///{name}"} for name in names])
    entry = api.get("/audit")["entries"][0]
    assert entry["details"]["named_files"]["count"] == 25
    assert api.named(entry["details"]) == [("registered", name) for name in names[:20]]
    assert api.named(api.get(f"/audit/{entry['number']}")) == [("registered", name) for name in names]
    api.get(f"/audit/{entry['number'] + 1}", 404)
    api.get(f"/audit/{10**30}", 422)


def test_job_records_that_come_due_after_the_dry_run_neither_refuse_the_pass_nor_go_with_it(api):
    granule = {"processor": "CO", "mode": "NRTI", "start": str(RUN), "stop": str(RUN + HOUR)}
    for job in ("first", "second"):
        api.get("/resolve", job=job, **granule)
        api.clock.now += HOUR
    api.clock.now += api.service.deployment.settings.keep_job_records - 1.5 * HOUR
    preview = api.request("POST", "/retention", params={"dry_run": True}).json()
    api.clock.now += HOUR
    done = api.request("POST", "/retention", headers={"If-Match": preview["digest"]}).json()
    assert preview["deleted_job_records"] == done["deleted_job_records"] == 1
    assert api.request("POST", "/retention", headers={"If-Match": "x-1"}).status_code == 412
    assert api.request("POST", "/retention").json()["deleted_job_records"] == 1
