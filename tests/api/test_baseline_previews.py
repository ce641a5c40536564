"""Each change of the baselines does what its dry run showed or nothing, and names its files."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from tests.baselines.changes import activated, checksum_of, given, offer, post
from tests.polling import eventually

pytestmark = pytest.mark.both_backends

ALL = ["NRTI", "OFFL", "RPRO"]
LATER = "2999-01-01"


def files_of(document):
    return [(it["change"], it["name"], it["modes"]) for it in document["named_files"]["files"]]


def newest_entry(server, action):
    return server.get("/audit", action=action, limit=1)["entries"][0]


def test_every_route_that_changes_baselines_takes_the_header(server):
    paths = server.api.get(f"{server.url}/openapi.json").json()["paths"]
    changes = [
        it["post"] for path, it in paths.items() if path.startswith("/api/v1/baselines") and "post" in it
    ]
    assert len(changes) >= 3
    assert all("If-Match" in (parameter["name"] for parameter in it["parameters"]) for it in changes)


def test_activation_names_the_same_files_before_after_in_the_list_and_in_the_trail(server):
    old, new = activated(server, "LUT_AAI___"), offer(server, "LUT_AAI___")
    trail = server.get("/audit")
    preview = post(server, "activate?dry_run=true", new, reason=None, modes=["OFFL"], status=200)
    assert server.get("/audit") == trail
    assert post(server, "activate", new, reason=None, status=422)["field"] == "reason"

    made = post(server, "activate", new, modes=["OFFL"], seen=preview["digest"], status=201)
    listed, entry = server.get("/baselines")["baselines"][0], newest_entry(server, "baseline.activate")
    for document in (preview, made, listed, server.get(f"/baselines/{made['number']}"), entry["details"]):
        assert files_of(document) == [("removed", old, ["OFFL"]), ("added", new, ["OFFL"])]
        assert document["named_files"]["files"][0]["sha256"] == checksum_of(old)
    assert made["announcement"] == f"{new} is activated in OFFL, as baseline {made['number']}."


@pytest.mark.parametrize("campaign", [None, "previewed"])
def test_change_is_refused_after_a_colleagues_change_of_its_type_and_only_then(server, campaign):
    line = {"campaign": campaign}
    if campaign:
        server.api.post("/campaigns", json={"name": campaign, "mode": "RPRO", "reason": "A test"})
    activated(server, "LUT_NO2AMF", **line)
    mine = offer(server, "LUT_NO2AMF")
    seen = post(server, "activate?dry_run=true", mine, **line)["digest"]
    theirs = activated(server, "LUT_NO2AMF", **line)
    post(server, "activate", mine, seen=seen, status=412, **line)
    assert given(server, "LUT_NO2AMF", "RPRO", **({"campaign": campaign} if campaign else {})) == [theirs]

    seen = post(server, "activate?dry_run=true", mine, **line)["digest"]
    activated(server, "LUT_AAI___", **line)
    offer(server, "LUT_NO2AMF")
    post(server, "activate", mine, seen=seen, status=412, at=LATER, **line)
    post(server, "activate", mine, seen=seen, status=201, **line)
    assert "active already" in post(server, "activate", mine, seen=seen, status=412, **line)["detail"]
    post(server, "activate", mine, status=409, **line)


def test_of_two_who_confirm_the_same_state_at_once_one_is_refused(server):
    activated(server, "LUT_AAI___")
    rivals = [offer(server, "LUT_AAI___") for _ in range(4)]
    digests = [post(server, "activate?dry_run=true", name)["digest"] for name in rivals]

    def confirm(name, digest):
        body = {"products": [name], "reason": "Mine"}
        return server.api.post("/baselines/activate", json=body, headers={"If-Match": digest}).status_code

    with ThreadPoolExecutor(4) as threads:
        assert sorted(threads.map(confirm, rivals, digests)) == [201, 412, 412, 412]


def test_pin_and_removal_are_bound_to_their_previews(server):
    snow = offer(server, "AUX_NISE__", validity="20210303T000000_20210304T000000")
    seen = post(server, "pin?dry_run=true", snow)["digest"]
    post(server, "pin", snow, seen="another", status=412)
    assert files_of(post(server, "pin", snow, seen=seen)) == [("added", snow, ["RPRO"])]

    table = activated(server, "LUT_AAI___", modes=["NRTI"])
    seen = post(server, "remove?dry_run=true", table)["digest"]
    post(server, "activate", table, modes=["OFFL"])
    post(server, "remove", table, seen=seen, status=412)
    made = post(server, "remove", table, seen=post(server, "remove?dry_run=true", table)["digest"])
    assert files_of(made) == [("removed", table, ["NRTI", "OFFL"])]


def test_rollback_to_a_number_is_refused_after_any_change_that_it_would_undo(server):
    number = post(server, "activate", offer(server, "LUT_AAI___"))["number"]
    activated(server, "LUT_AAI___")
    seen = post(server, "rollback?dry_run=true", to=number)["digest"]
    theirs = activated(server, "LUT_NO2AMF")
    post(server, "rollback", to=number, seen=seen, status=412)
    fresh = post(server, "rollback?dry_run=true", to=number)
    assert ("removed", theirs, ALL) in files_of(fresh)
    assert files_of(post(server, "rollback", to=number, seen=fresh["digest"])) == files_of(fresh)


def test_cancellation_names_its_files_and_follows_a_baseline_that_is_made_anew(server):
    old, new = activated(server, "LUT_AAI___"), offer(server, "LUT_AAI___")
    first = post(server, "activate", new, at=LATER)
    assert "is scheduled to be activated in NRTI, OFFL, RPRO at 2999-01-01T00:00:00Z" in first["announcement"]
    path = f"/baselines/{first['number']}"
    seen = server.get(path)["cancel_digest"]
    activated(server, "LUT_NO2AMF")
    shown = server.get(path)
    refusal = post(server, f"{first['number']}/cancel", seen=seen, status=412)
    assert f"made anew as baseline {shown['replaced_by']}" in refusal["detail"]
    # The other table came before its time, and is no part of what it would have done.
    assert files_of(shown) == [("removed", old, ALL), ("added", new, ALL)]
    assert files_of(newest_entry(server, "baseline.carry-forward")["details"]) == files_of(shown)

    seen = server.get(f"/baselines/{shown['replaced_by']}")["cancel_digest"]
    cancelled = post(server, f"{shown['replaced_by']}/cancel", seen=seen, status=200)
    for document in (cancelled, newest_entry(server, "baseline.cancel")["details"]):
        assert files_of(document) == [("removed", new, ALL), ("added", old, ALL)]


def test_preview_shows_a_scheduled_change_that_will_replace_the_table(server):
    planned, mine = offer(server, "LUT_AAI___"), offer(server, "LUT_AAI___")
    post(server, "activate", planned, at=LATER)
    # Now the scheduled baseline differs in nothing from the active one, but still brings its table.
    post(server, "activate", planned)
    preview = post(server, "activate?dry_run=true", mine)
    assert files_of(preview["scheduled"][0]) == [("removed", mine, ALL), ("added", planned, ALL)]
    activated(server, "LUT_NO2AMF")
    again = post(server, "activate?dry_run=true", mine)
    assert again["digest"] == preview["digest"]
    post(server, f"{again['scheduled'][0]['number']}/cancel")
    post(server, "activate", mine, seen=preview["digest"], status=412)


@pytest.mark.slow
def test_scheduled_baseline_that_takes_effect_moves_the_preview(server):
    activated(server, "LUT_NO2AMF")
    planned, mine = offer(server, "LUT_NO2AMF"), offer(server, "LUT_NO2AMF")

    def preview_before_its_time():
        at = (datetime.now(UTC) + timedelta(seconds=1)).isoformat()
        post(server, "activate", planned, at=at)
        if (preview := post(server, "activate?dry_run=true", mine))["scheduled"]:
            return preview
        activated(server, "LUT_NO2AMF")
        return None

    seen = eventually(preview_before_its_time)["digest"]
    eventually(lambda: given(server, "LUT_NO2AMF") == [planned])
    post(server, "activate", mine, seen=seen, status=412)
    assert files_of(post(server, "activate?dry_run=true", mine))[0] == ("removed", planned, ALL)


def test_impact_of_a_scheduled_change_is_on_what_is_active_by_then(server):
    activated(server, "LUT_NO2AMF")
    planned, mine = offer(server, "LUT_NO2AMF"), offer(server, "LUT_NO2AMF")
    number = post(server, "activate", planned, at=LATER)["number"]
    files = server.get("/impact", activate=mine, at="2999-06-01")["files"]
    assert {(it["role"], it["name"]) for it in files} == {("old", planned), ("new", mine)}
    assert server.api.get("/impact", params={"rollback": True, "at": LATER}).status_code == 422
    post(server, f"{number}/cancel")
