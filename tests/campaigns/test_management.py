from datetime import timedelta
from urllib.parse import quote

import pytest

pytestmark = pytest.mark.both_backends


def test_names_are_checked_unique_and_reachable(site):
    assert "There is none" in site.get("/campaigns/redo", 404)["detail"]
    good = ["redo", "Collection 3 (2018-2023) #2", "O3 & NO2: l'été v2.4", "再処理", "x" * 100]
    for name in good:
        assert site.start(name)["name"] == site.get(f"/campaigns/{quote(name)}")["name"] == name
    for name in ("", " ", "x" * 101, "a/b", "a%2Fb", "a?b", "..", "<b>", "a\nb", "a\0", "=1+1", "a\u202eb"):
        assert "campaign's name" in site.post("/campaigns", 422, name=name, mode="RPRO")["detail"]
    assert "redo exists already" in site.post("/campaigns", 409, name=" REDO", mode="OFFL")["detail"]
    for refusal in (site.get("/campaigns/a%00b", 404), site.get("/baselines", 422, campaign="other")):
        assert all(repr(name) in refusal["detail"] for name in good)
    first = site.get("/campaigns", limit=3)
    listed = first["campaigns"] + site.get("/campaigns", cursor=first["cursor"])["campaigns"]
    assert [campaign["name"] for campaign in listed] == good[::-1]


def test_a_campaign_is_checked_recorded_and_closed(site):
    for cause, wrong in {
        "Unknown mode": {"mode": "LATER"},
        "Unknown processor": {"versions": {"NO3": "2.4.0"}},
        "NO2 twice": {"versions": {"NO2": "2.4.0", "no2": "1.3.2"}},
        "latest": {"versions": {"NO2": "latest"}},
        "stop after": {"start": "2019-01-01", "stop": "2018-01-01"},
    }.items():
        assert cause in site.post("/campaigns", 422, **{"name": "redo", "mode": "RPRO"} | wrong)["detail"]
    site.offer("NO2:1", activate=True)
    site.offer("NO2:2")
    made = site.start(mode="rpro", versions={"no2": "1.3.2"}, start="2018-01-01")
    assert (made["mode"], made["versions"], made["stop"]) == ("RPRO", {"NO2": "01.03.02"}, None)
    assert (made["frozen"], made["started_from"], made["state"]) == (False, 1, "open")
    assert "not frozen" in site.post("/campaigns/redo/advance", 409)["detail"]
    assert "has the mode RPRO" in site.activate("NO2:2", "redo", 422, modes=["NRTI"])["detail"]

    scheduled = site.activate("NO2:2", "redo", at=str(site.clock.now + timedelta(days=1)))
    then = site.select("redo")["as_of"]
    assert site.post("/campaigns/redo/close", reason="Done")["closed"]["reason"] == "Done"
    assert site.get(f"/baselines/{scheduled['number']}")["state"] == "cancelled"
    assert site.tables("redo", as_of=then) == "NO2:1"
    for refusal in (
        site.select("redo", status=409),
        site.activate("NO2:2", "redo", 409),
        *(site.post(f"/campaigns/redo/{action}", 409) for action in ("advance", "promote", "close")),
    ):
        assert "was closed" in refusal["detail"]
    assert "started at" in site.select("redo", status=422, as_of="2017-01-01")["detail"]
    assert [len(site.get("/campaigns", state=state)["campaigns"]) for state in ("open", "closed")] == [0, 1]
    actions = [entry["action"] for entry in site.get("/audit", action="campaign")["entries"]]
    assert actions == ["campaign.close", "campaign.baseline.activate", "campaign.start"]
    page = site.request("GET", "http://site.test/audit?action=campaign").text
    assert 'href="/campaigns/redo">redo<' in page
    assert "Baseline 2</a> of redo" in page
