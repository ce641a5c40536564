import json
import signal
import subprocess
from collections import Counter
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import netCDF4
import numpy as np
import pytest

from auxstage.cli.demo_plan import LEVELS, plan_demo
from auxstage.converters.names import read_name
from auxstage.converters.samples import Forecast, NetCdf, Tar
from auxstage.missions.packs import load_missions
from tests.forecast_files import read
from tests.serving import AUXSTAGE, auxstage, environment


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """What it printed, and a way to ask its API."""
    folder = tmp_path_factory.mktemp("demo")
    # Either would stop it, if it heeded them.
    real_site = {"APPROVAL": "activation", "OIDC_CLIENT_ID": "without-an-issuer"}
    command, own = [AUXSTAGE, "demo", "--json"], environment(**real_site) | {"XDG_STATE_HOME": str(folder)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=folder, env=own) as process:
        try:
            shown = json.loads(process.stdout.readline())
            headers = {"Authorization": f"Bearer {Path(shown['token_file']).read_text().strip()}"}
            url = f"{shown['url']}/api/v1"
            with httpx.Client(base_url=url, headers=headers, timeout=60, trust_env=False) as api:
                yield shown, lambda path, **query: api.get(path, params=query).raise_for_status()
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0
    assert not Path(shown["data"]).exists()


@pytest.mark.slow
def test_every_processor_is_ready_now_and_not_in_two_days(demo):
    shown, get = demo
    assert shown["resolution"]["status"] == "ready"
    now = datetime.fromisoformat(shown["query"]["start"])

    def status(processor, mode, time):
        return get("/resolve", processor=processor, mode=mode, start=time, stop=time).json()["status"]

    for processor in (
        "FRESCO",
        "AER_AI",
        "AER_LH",
        "CO",
        "CH4",
        "NO2",
        "O3__PR",
        "CLOUD",
        "O3",
        "HCHO",
        "SO2",
    ):
        assert status(processor, "NRTI", now) == "ready"
        assert status(processor, "NRTI", now + timedelta(days=2)) != "ready"
    assert status("CH4", "OFFL", now - timedelta(days=1)) == "ready"
    assert status("CH4", "OFFL", datetime.fromisoformat(shown["lost_run"]) + timedelta(hours=6)) == "degraded"


@pytest.mark.slow
def test_each_page_has_something_to_show(demo):
    shown, get = demo
    states = Counter(delivery["state"] for delivery in get("/deliveries").json()["deliveries"])
    assert (set(states), states["rejected"]) == ({"done", "rejected"}, 1)
    assert len({held["step_hours"] for held in get("/held-steps").json()["held_steps"]}) == 1
    assert len(get("/baselines").json()["baselines"]) == 3
    products = get("/products", limit=1000).json()["products"]
    assert [product["name"] for product in products if product["candidate"]] == [shown["candidate"]]
    [comparison] = get(f"/products/{shown['candidate']}/comparison").json()["comparisons"]
    [change] = comparison["changes"]
    assert 0 < change["differing"] < change["total"] / 5
    # Only the run with the held step was late at the demo's start. The next falls due at 09:00 or 21:00.
    began = datetime.fromisoformat(shown["query"]["start"])
    overdue = [it for it in get("/coverage").json()["overdue"] if datetime.fromisoformat(it["due"]) <= began]
    assert {(each["type"][:7], each["file_class"]) for each in overdue} == {("AUX_MET", "NRTI")}
    assert len({each["time"] for each in overdue}) == 1
    assert [row["gaps"] for row in get("/coverage").json()["types"] if row["type"] == "AUX_NISERG"] == [[]]


@pytest.mark.slow
def test_data_looks_like_the_earth_and_says_that_it_is_not(demo):
    shown, get = demo
    files = {each["type"]: each["products"][0]["files"][0] for each in shown["resolution"]["inputs"]}
    held = read(get(files["AUX_MET_TP"]["url"]).content)
    t, latitudes = held["t"][0, -1], held["latitudes"]
    assert t[abs(latitudes) < 20].mean() > 290 > 270 > t[abs(latitudes) > 70].mean()
    held = read(get(files["AUX_MET_2D"]["url"]).content)
    assert np.median(held["ci"][0][latitudes > 85]) == 1
    for type_ in ("AUX_CTMFCT", "REF_DEM___"):
        with netCDF4.Dataset("memory", memory=get(files[type_]["url"]).content) as root:
            assert "Synthetic" in root.comment
    for type_ in ("AUX_NISE__", "CFG_NO2___"):
        assert b"Synthetic" in get(files[type_]["url"]).content


@pytest.mark.parametrize("day", ["2027-12-31", "2028-01-01", "2028-02-29"])
def test_plan_covers_the_moment_whatever_the_hour(day):
    mission = load_missions().named("S5P")
    for minutes in range(0, 24 * 60, 20):
        now = datetime.fromisoformat(day).replace(tzinfo=UTC) + timedelta(minutes=minutes)
        start, stop = now - timedelta(minutes=30), now + timedelta(hours=2)
        sent = [parcel.sample for parcel in plan_demo(mission, now).rounds[0]]
        runs = [run for run in sent if isinstance(run, Forecast) and run.levels == LEVELS]
        ends = [
            (run.analysis + timedelta(hours=3), run.analysis + timedelta(hours=run.steps[-1])) for run in runs
        ]
        assert any(first <= now and stop <= last for first, last in ends)
        assert max(last for _, last in ends) < now + timedelta(days=2)
        bundles = [each.members if isinstance(each, Tar) else [each] for each in sent]
        named = [
            [read_name(file.name) for file in files] for files in bundles if isinstance(files[0], NetCdf)
        ]
        assert all(name.generated_at <= now for names in named for name in names)
        for type_, since in (("AUX_CTMFCT", start), ("AUX_CTMCH4", now), ("AUX_CTM_CO", now)):
            spans = [
                (names[0].validity_start, names[-1].validity_stop)
                for names in named
                if names[0].type == type_
            ]
            assert any(first <= since and now < last for first, last in spans)


@pytest.mark.slow
def test_demo_that_cannot_be_filled_says_so_and_ends():
    result = auxstage("demo", "--json", MAX_UPLOAD="1KB")
    assert (result.returncode, result.stdout) == (1, "")
    assert "could not be filled: synthetic_" in result.stderr
