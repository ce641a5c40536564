import json
from datetime import timedelta

import pytest

from tests.baselines.changes import activated, offer, post
from tests.inputs import DAY, configuration, model_output, name_of, soft_calibration, table
from tests.serving import invoke

NOW = "2020-06-01"


def run(server, *arguments, code=0):
    result = invoke(*arguments, "--data", server.data)
    assert result.returncode == code, result.stderr
    return result.stdout


def selected(server, type_, **query):
    return [product["name"] for product in server.select(type_, NOW, **query)]


@pytest.mark.slow
def test_table_is_uploaded_compared_activated_and_rolled_back(server, write):
    def raise_one_value(dataset):
        dataset["amf"][(1,) * dataset["amf"].ndim] += 0.5
        dataset.comment = "Raised"

    old = name_of("LUT_NO2AMF")
    run(server, "ingest", write(table("LUT_NO2AMF", values={"amf": 1.0}), old), "--activate")
    changed = write(table("LUT_NO2AMF", edit=raise_one_value, values={"amf": 1.0}), "new_lut.nc")
    state, _, new, label, _ = run(server, "ingest", changed).split()
    assert (state, new[:52], label) == ("done", old[:52], "candidate")
    assert selected(server, "LUT_NO2AMF") == [old]

    compared = run(server, "baseline", "compare", new)
    assert f"It replaces {old}, active in NRTI, OFFL, RPRO." in compared
    assert "amf  1 of 729 differ, by up to 0.5 at [1, 1, 1, 1, 1, 1]" in compared
    assert ":comment  (none) -> Raised" in compared

    made = json.loads(
        run(server, "baseline", "activate", new, "--mode", "nrti,offl", "--reason", "Better", "--json")
    )
    assert (made["actor"], made["reason"], made["state"]) == ("token-file", "Better", "active")
    assert [selected(server, "LUT_NO2AMF", mode=mode) for mode in ("NRTI", "RPRO")] == [[new], [old]]
    number = made["number"]
    assert [
        line.split()[:2] for line in run(server, "baseline", "diff", number - 1, number).splitlines()
    ] == [
        ["NRTI,", "OFFL"],
        ["-", old],
        ["+", new],
    ]

    headline, *changes, jobs = run(server, "baseline", "rollback", "--dry-run").splitlines()
    assert headline == f"This would undo baseline {number}: activate by token-file: Better"
    assert [line.split()[:2] for line in changes] == [["NRTI,", "OFFL"], ["-", new], ["+", old]]
    run(server, "baseline", "rollback", code=2)
    assert selected(server, "LUT_NO2AMF", mode="NRTI") == [new]
    undone = invoke("baseline", "rollback", "--reason", "Worse", "--data", server.data)
    assert undone.stderr.splitlines() == [headline.replace("would undo", "undoes"), *changes, jobs]
    assert undone.stdout.splitlines()[1:] == ["NRTI, OFFL", f"  - {new}", f"  + {old}", jobs]
    assert selected(server, "LUT_NO2AMF") == [old]
    assert selected(server, "LUT_NO2AMF", as_of=made["effective_from"]) == [new]
    assert new in run(server, "baseline", "show", number)
    assert new not in run(server, "baseline", "show")
    assert run(server, "baseline", "list").splitlines()[1].split()[-2:] == ["token-file", "Worse"]
    assert run(server, "audit").splitlines()[1].split()[1:] == [
        "token-file",
        "baseline.rollback",
        str(number + 1),
        "Worse",
    ]


def test_mode_takes_the_configuration_of_its_own_class_else_oper(server):
    general, special = name_of("CFG_NO2___", "20220101T000000"), name_of("CFG_NO2___", file_class="NRTI")
    server.deliver(configuration(1), general, activate=True)
    server.deliver(configuration(2), special, activate=True)
    assert [selected(server, "CFG_NO2___", mode=mode) for mode in ("NRTI", "OFFL")] == [[special], [general]]
    assert "input.count  1 -> 2" in run(server, "baseline", "compare", special, "--against", general)


def test_pin_holds_reprocessing_to_its_bytes_through_newer_files_and_corrections(server):
    old, new = name_of("AUX_O3PPWL"), name_of("AUX_O3PPWL", "20210101T000000")
    pinned = server.deliver(soft_calibration(1), old)["products"]
    run(server, "baseline", "pin", old, "--reason", "As in the first campaign")
    server.deliver(soft_calibration(2), old)
    server.deliver(soft_calibration(3), new)
    assert server.select("AUX_O3PPWL", NOW, mode="RPRO") == pinned
    assert selected(server, "AUX_O3PPWL", mode="OFFL") == selected(server, "AUX_O3PPWL") == [new]
    run(server, "baseline", "remove", old, "--reason", "Done")
    assert selected(server, "AUX_O3PPWL", mode="RPRO") == [new]


def test_scheduled_activation_can_be_called_off(server):
    name = server.deliver(configuration(7), name_of("CFG_FRESCO"))["products"][0]["name"]
    made = json.loads(
        run(server, "baseline", "activate", name, "--at", "2999-01-01", "--reason", "Later", "--json")
    )
    assert (made["state"], selected(server, "CFG_FRESCO")) == ("scheduled", [])
    assert "(cancelled)" in run(server, "baseline", "cancel", made["number"], "--reason", "No")
    run(server, "baseline", "activate", "unheard-of", "--reason", "x", code=1)
    run(server, "baseline", "activate", name, "--reason", " ", code=2)


def test_overruled_mismatch_is_recorded_with_its_reason(server, write):
    path = write(soft_calibration(9), name_of("LUT_O3PPOL"))
    assert run(server, "ingest", path, code=1).startswith("rejected")
    run(server, "ingest", path, "--force", code=2)
    assert run(server, "ingest", path, "--force", "--reason", "Version 3 has a new layout").startswith("done")
    (entry,) = server.get("/audit", action="delivery.overrule")["entries"]
    assert (entry["subject"], entry["reason"]) == (path.name, "Version 3 has a new layout")
    assert "is missing" in entry["details"]["faults"][0]


def test_token_is_created_used_and_revoked(server):
    secret = run(server, "token", "create", "night shift", "--role", "reader").strip()
    assert invoke("baseline", "list", URL=server.url, TOKEN=secret).returncode == 0
    assert "may not" in invoke("baseline", "rollback", "--reason", "x", URL=server.url, TOKEN=secret).stderr
    run(server, "token", "revoke", "night shift")
    assert invoke("baseline", "list", URL=server.url, TOKEN=secret).returncode == 2
    assert run(server, "token", "list").splitlines()[1].startswith("night shift  reader")


@pytest.mark.slow
def test_pin_leaves_the_neighbouring_days_and_a_mode_never_gets_a_test_file(server):
    days = [model_output("AUX_CTMFCT", DAY + timedelta(days=n)) for n in range(2)]
    newer = model_output("AUX_CTMFCT", DAY, DAY + timedelta(days=9))
    for name, content in (*days, newer, (days[1][0].replace("OPER", "TEST"), days[1][1])):
        server.deliver(content, name)
    run(server, "baseline", "pin", days[0][0], "--reason", "As it was")
    found = server.select("AUX_CTMFCT", "2017-11-28T23:30", "2017-11-29T01:00", "ValIntersect", mode="RPRO")
    assert [product["name"] for product in found] == [name for name, _ in days]


def test_text_that_is_not_utf_8_is_wrong_usage(server):
    run(server, "baseline", "rollback", "--reason", "caf\udce9", code=2)
    body = b'{"products": ["\\ud800"], "reason": "x"}'
    assert (
        server.api.post(
            "/baselines/activate", content=body, headers={"Content-Type": "application/json"}
        ).status_code
        == 422
    )


def test_dry_run_names_the_files_and_changes_nothing(server):
    old, own = activated(server, "CFG_O3_PRF"), activated(server, "CFG_O3_PRF", "NRTI")
    new, snow = offer(server, "CFG_O3_PRF"), offer(server, "AUX_NISE__")
    before = server.get("/baselines")["baselines"]

    said = run(server, "baseline", "activate", new, "--at", "2999-01-01", "--reason", "Try", "--dry-run")
    assert said.startswith("This would change at 2999-01-01T00:00:00Z:\nNRTI, OFFL, RPRO\n")
    assert [line.split()[:2] for line in said.splitlines()[2:4]] == [["-", old], ["+", new]]
    assert f"In NRTI, {new} is then outranked by {own}." in said
    assert f"at once:\nRPRO\n  + {snow}" in run(server, "baseline", "pin", snow, "--dry-run")
    assert f"OFFL\n  - {old}" in run(server, "baseline", "remove", old, "--mode", "offl", "--dry-run")
    run(server, "baseline", "activate", new, code=2)
    assert server.get("/baselines")["baselines"] == before
    post(server, "remove", old, own)
