"""A forecast that fails screening, at each door of the service and in the commands."""

import json

import pytest

from tests.api import tus
from tests.forecast_files import assert_holds, new_run, profile
from tests.missions.test_limits import S5A
from tests.serving import auxstage, invoke

REASON = "The provider confirms these values"


def celsius():
    return profile(run=new_run(), offset=-273)


def by_post(server, content, name, write, **force):
    server.post(content, name, **force)


def by_resumable_upload(server, content, name, write, **force):
    url = tus.create(server, len(content), filename=name, **force).headers["location"]
    tus.patch(server, url, 0, content)


def by_retry(server, content, name, write, **force):
    rejected = server.post(content, f"first {name}", wait=True).json()
    server.api.post(f"/deliveries/{rejected['id']}/retry", params={"filename": name, **force})


def by_command(server, content, name, write, **force):
    flags = ["--force", "--reason", force["reason"]] if force else []
    invoke("ingest", write(content, name), *flags, URL=server.url, TOKEN=server.token)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("door", [by_post, by_resumable_upload, by_retry, by_command])
def test_wrong_forecast_is_rejected_until_an_operator_forces_it(server, write, door):
    content, name = celsius(), door.__name__
    door(server, content, f"plain {name}", write)
    rejected = server.fate_of(f"plain {name}")
    assert (rejected["state"], rejected["products"]) == ("rejected", [])
    assert "t on level 137" in rejected["reason"]

    door(server, content, name, write, force="true", reason=REASON)
    forced = server.fate_of(name)
    assert forced["state"] == "done"
    assert any("overruled" in warning and "looks like °C" in warning for warning in forced["warnings"])
    assert_holds(server.download(forced["products"][0]["files"][0]), content)
    (entry,) = (
        it for it in server.get("/audit", action="delivery.overrule")["entries"] if it["subject"] == name
    )
    assert entry["reason"] == REASON
    assert "looks like °C" in entry["details"]["faults"][0]


def test_provider_cannot_force(server):
    made = invoke("token", "create", "feed", "--role", "provider", URL=server.url, TOKEN=server.token)
    headers, force = {"Authorization": f"Bearer {made.stdout.strip()}"}, {"force": "true", "reason": REASON}
    post = server.api.post
    rejected = post("/deliveries", params={"filename": "x", "wait": True}, content=celsius(), headers=headers)
    assert rejected.status_code == 422
    for path, query in (
        ("/deliveries", {"filename": "x"}),
        (f"/deliveries/{rejected.json()['id']}/retry", {}),
    ):
        assert post(path, params=query | force, content=b"x", headers=headers).status_code == 403


def test_convert_writes_and_warns_but_check_fails(write, out):
    path = write(content := celsius())
    converted, checked = auxstage("convert", path, "--out", out), auxstage("check", path)
    assert (converted.returncode, checked.returncode) == (0, 1)
    assert_holds(converted.stdout.strip(), content)
    assert converted.stderr.startswith(f"warning: {path}: t on level 137")
    assert checked.stderr == converted.stderr.replace("warning:", "error:")


@pytest.mark.slow
def test_convert_takes_mission_and_limits_from_a_pack_and_the_origin_asked_for(write, out, tmp_path):
    (packs := tmp_path / "packs").mkdir()
    (packs / "s5a.toml").write_text(S5A + "[limits.forecast.t]\nusual = [0, 200]")
    test_suite = profile(offset=5, keys={"expver": "0079"})
    flags = "--packs", packs, "--mission", "s5a", "--origin", "ecmf/od/*/79", "--json"
    made = json.loads(auxstage("convert", write(test_suite + profile()), "--out", out, *flags).stdout)
    assert [file["mission"] for file in made["files"]] == ["S5A"]
    assert_holds(made["files"][0]["path"], test_suite)
    assert "expected 0 to 200 K" in made["warnings"][-1]
