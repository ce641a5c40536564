import json
from datetime import timedelta

import pytest

from tests.inputs import DAY, configuration, model_output, name_of, soft_calibration, table
from tests.serving import Server, auxstage

NOW = "2020-06-01"


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("baselines") / "data") as server:
        yield server


def run(server, *arguments, code=0):
    result = auxstage(*arguments, "--data", server.data)
    assert result.returncode == code, result.stderr
    return result.stdout


def selected(server, type_, **query):
    return [product["name"] for product in server.select(type_, NOW, **query)]


def test_table_is_uploaded_compared_activated_and_rolled_back(own, write):
    def raise_one_value(dataset):
        dataset["amf"][(1,) * dataset["amf"].ndim] += 0.5
        dataset.comment = "Raised"

    old = name_of("LUT_NO2AMF")
    run(own, "ingest", write(table("LUT_NO2AMF", values={"amf": 1.0}), old), "--activate")
    changed = write(table("LUT_NO2AMF", edit=raise_one_value, values={"amf": 1.0}), "new_lut.nc")
    state, _, new, label, _ = run(own, "ingest", changed).split()
    assert (state, new[:52], label) == ("done", old[:52], "candidate")
    assert selected(own, "LUT_NO2AMF") == [old]

    compared = run(own, "baseline", "compare", new)
    assert f"It replaces {old}, active in NRTI, OFFL, RPRO." in compared
    assert "amf  1 of 729 differ, by up to 0.5 at [1, 1, 1, 1, 1, 1]" in compared
    assert ":comment  (none) -> Raised" in compared

    made = json.loads(
        run(own, "baseline", "activate", new, "--mode", "nrti,offl", "--reason", "Better", "--json")
    )
    assert (made["actor"], made["reason"], made["state"]) == ("token-file", "Better", "active")
    assert [selected(own, "LUT_NO2AMF", mode=mode) for mode in ("NRTI", "RPRO")] == [[new], [old]]
    number = made["number"]
    assert [line.split()[:2] for line in run(own, "baseline", "diff", number - 1, number).splitlines()] == [
        ["NRTI,", "OFFL"],
        ["-", old],
        ["+", new],
    ]

    undone = run(own, "baseline", "rollback", "--reason", "Worse")
    assert undone.splitlines()[1:] == ["NRTI, OFFL", f"  - {new}", f"  + {old}"]
    assert selected(own, "LUT_NO2AMF") == [old]
    assert selected(own, "LUT_NO2AMF", as_of=made["effective_from"]) == [new]
    assert new in run(own, "baseline", "show", number)
    assert new not in run(own, "baseline", "show")
    assert run(own, "baseline", "list").splitlines()[1].split()[-2:] == ["token-file", "Worse"]
    assert run(own, "audit").splitlines()[1].split()[1:] == [
        "token-file",
        "baseline.rollback",
        str(number + 1),
        "Worse",
    ]


def test_mode_takes_the_configuration_of_its_own_class_else_oper(own):
    general, special = name_of("CFG_NO2___", "20220101T000000"), name_of("CFG_NO2___", file_class="NRTI")
    own.deliver(configuration(1), general, activate=True)
    own.deliver(configuration(2), special, activate=True)
    assert [selected(own, "CFG_NO2___", mode=mode) for mode in ("NRTI", "OFFL")] == [[special], [general]]
    assert "input.count  1 -> 2" in run(own, "baseline", "compare", special, "--against", general)


def test_pin_holds_reprocessing_to_its_bytes_through_newer_files_and_corrections(own):
    old, new = name_of("AUX_O3PPWL"), name_of("AUX_O3PPWL", "20210101T000000")
    pinned = own.deliver(soft_calibration(1), old)["products"]
    run(own, "baseline", "pin", old, "--reason", "As in the first campaign")
    own.deliver(soft_calibration(2), old)
    own.deliver(soft_calibration(3), new)
    assert own.select("AUX_O3PPWL", NOW, mode="RPRO") == pinned
    assert selected(own, "AUX_O3PPWL", mode="OFFL") == selected(own, "AUX_O3PPWL") == [new]
    run(own, "baseline", "remove", old, "--reason", "Done")
    assert selected(own, "AUX_O3PPWL", mode="RPRO") == [new]


def test_scheduled_activation_can_be_called_off(own):
    name = own.deliver(configuration(7), name_of("CFG_FRESCO"))["products"][0]["name"]
    made = json.loads(
        run(own, "baseline", "activate", name, "--at", "2999-01-01", "--reason", "Later", "--json")
    )
    assert (made["state"], selected(own, "CFG_FRESCO")) == ("scheduled", [])
    assert "(cancelled)" in run(own, "baseline", "cancel", made["number"], "--reason", "No")
    run(own, "baseline", "activate", "unheard-of", "--reason", "x", code=1)
    run(own, "baseline", "activate", name, "--reason", " ", code=2)


def test_overruled_mismatch_is_recorded_with_its_reason(own, write):
    path = write(soft_calibration(9), name_of("LUT_O3PPOL"))
    assert run(own, "ingest", path, code=1).startswith("rejected")
    run(own, "ingest", path, "--force", code=2)
    assert run(own, "ingest", path, "--force", "--reason", "Version 3 has a new layout").startswith("done")
    (entry,) = own.get("/audit", action="delivery.overrule")["entries"]
    assert (entry["subject"], entry["reason"]) == (path.name, "Version 3 has a new layout")
    assert "is missing" in entry["details"]["faults"][0]


def test_token_is_created_used_and_revoked(own):
    secret = run(own, "token", "create", "night shift", "--role", "reader").strip()
    assert auxstage("baseline", "list", URL=own.url, TOKEN=secret).returncode == 0
    assert "may not" in auxstage("baseline", "rollback", "--reason", "x", URL=own.url, TOKEN=secret).stderr
    run(own, "token", "revoke", "night shift")
    assert auxstage("baseline", "list", URL=own.url, TOKEN=secret).returncode == 2
    assert run(own, "token", "list").splitlines()[1].startswith("night shift  reader")


def test_pin_leaves_the_neighbouring_days_and_a_mode_never_gets_a_test_file(own):
    days = [model_output("AUX_CTMFCT", DAY + timedelta(days=n)) for n in range(2)]
    newer = model_output("AUX_CTMFCT", DAY, DAY + timedelta(days=9))
    for name, content in (*days, newer, (days[1][0].replace("OPER", "TEST"), days[1][1])):
        own.deliver(content, name)
    run(own, "baseline", "pin", days[0][0], "--reason", "As it was")
    found = own.select("AUX_CTMFCT", "2017-11-28T23:30", "2017-11-29T01:00", "ValIntersect", mode="RPRO")
    assert [product["name"] for product in found] == [name for name, _ in days]


def test_text_that_is_not_utf_8_is_wrong_usage(own):
    run(own, "baseline", "rollback", "--reason", "caf\udce9", code=2)
    body = b'{"products": ["\\ud800"], "reason": "x"}'
    assert (
        own.api.post(
            "/baselines/activate", content=body, headers={"Content-Type": "application/json"}
        ).status_code
        == 422
    )
