"""What a processor gets of delivered runs that overlap, and what it is told of a step that is held back."""

from datetime import timedelta

import netCDF4
import pytest

from auxstage.lifecycle.purge import purge
from tests.forecast_files import RUN, assert_holds, geopotential, new_run, profile, surface
from tests.reference_site import input_of

HOUR, STEPS, TEMPERATURE = timedelta(hours=1), (3, 6, 9, 12), "AUX_MET_TP"


def grib(run, steps=STEPS, offset=0):
    return b"".join(profile(step, run=run, offset=run.hour + offset) for step in steps)


def resolve(server, first, start, stop, type_=TEMPERATURE, mode="OFFL", **query):
    granule = {"start": str(first + start * HOUR), "stop": str(first + stop * HOUR)}
    answer = server.get("/resolve", processor="CO", mode=mode, **granule, **query)
    return input_of(answer, type_), answer["as_of"]


def steps_handed(server, found, first):
    """The hour and the run's hour of each step in the files, as the netCDF library reads them."""
    steps = []
    for product in found["products"]:
        run = (type(first).fromisoformat(product["generated_at"]) - first) / HOUR
        for file in product["files"]:
            with netCDF4.Dataset("file", memory=server.download(file)) as dataset:
                times = netCDF4.num2date(
                    dataset["time"][:], dataset["time"].units, only_use_cftime_datetimes=False
                )
            steps += [((time.replace(tzinfo=first.tzinfo) - first) / HOUR, run) for time in times]
    return steps


def states(server, product):
    """What a later check finds wrong with a product's listed files."""
    listed = [{"product": product["id"], "name": f["name"], "sha256": f["sha256"]} for f in product["files"]]
    answer = server.api.post("/resolve/recheck", json={"files": listed}).raise_for_status().json()
    return [finding["state"] for finding in answer["files"]]


@pytest.mark.slow
@pytest.mark.slow_after_first
@pytest.mark.parametrize("runs", [(0, 12, 6), (9, 3, 0, 18)], ids=str)
def test_files_hold_each_time_once_and_from_the_youngest_run(server, runs):
    first = new_run()
    server.deliver(b"".join(grib(first + run * HOUR) for run in runs[:-1]))
    server.deliver(grib(first + runs[-1] * HOUR))
    youngest = {run + step: run for run in sorted(runs) for step in STEPS}
    for mode, start, stop in [("OFFL", 7, 8), ("RPRO", 11, 13), ("OFFL", 3, max(youngest))]:
        found, _ = resolve(server, first, start, stop, mode=mode)
        steps = steps_handed(server, found, first)
        needed = {time: run for time, run in youngest.items() if start - 3 < time < stop + 3}
        assert (found["status"], len(dict(steps))) == ("nominal", len(steps))
        assert needed.items() <= set(steps)


@pytest.mark.slow
def test_shortened_file_follows_a_correction_and_gives_way_when_the_younger_run_is_withdrawn(
    server, tmp_path
):
    first = new_run()
    server.deliver(grib(first))
    younger = server.deliver(grib(first + 6 * HOUR))
    before, as_of = resolve(server, first, 7, 8)
    server.deliver(corrected := grib(first, [6], offset=1))
    older = resolve(server, first, 7, 8)[0]["products"][0]
    (tmp_path / "shortened.nc").write_bytes(server.download(older["files"][0]))
    assert_holds(tmp_path / "shortened.nc", grib(first, [3]) + corrected)

    assert [states(server, before["products"][0]), states(server, older)] == [["corrected"], []]

    server.api.post(f"/deliveries/{younger['id']}/withdraw", json={"reason": "Bad"}).raise_for_status()
    assert steps_handed(server, resolve(server, first, 7, 8)[0], first) == [(step, 0) for step in STEPS]
    assert resolve(server, first, 7, 8, as_of=as_of)[0] == before


@pytest.mark.slow
def test_shortened_surface_file_keeps_the_orography(server):
    first = new_run()
    for run in (first, first + 6 * HOUR):
        server.deliver(geopotential(run) + b"".join(surface(step, run=run) for step in STEPS))
    older = resolve(server, first, 7, 8, "AUX_MET_2D")[0]["products"][0]
    with netCDF4.Dataset("file", memory=server.download(older["files"][0])) as dataset:
        assert (len(dataset["time"]), dataset["z"][:].max() > 0) == (2, True)


@pytest.mark.slow
@pytest.mark.both_backends
def test_shortened_file_is_kept_as_long_as_its_source(open_service, clock):
    service = open_service(clock=clock)

    def stored():
        for _ in range(3):
            clock.now += timedelta(days=400)
            purge(service.deployment, dry_run=False)
        keys = [it.key for it in service.deployment.store.listing("files")]
        return [key for key in keys if "OFFL_AUX_MET_TP_20171128T150000_20171128T180000" in key]

    service.deliver(grib(RUN) + grib(RUN + 6 * HOUR))
    (first,) = stored()
    service.deliver(grib(RUN, [6], offset=1))
    (corrected,) = stored()
    assert corrected != first


@pytest.mark.slow
@pytest.mark.both_backends
def test_remedy_names_the_odd_step_that_holds_a_run_back_and_replays(server):
    run = new_run()
    odd = server.deliver(profile(6, [135, 136], run=run), "early.grib")
    server.deliver(grib(run))
    found, as_of = resolve(server, run, 10, 11, explain=True)
    remedy = found["explanation"]["remedy"]
    assert (found["status"], "T+6 has 3 levels, with 135-136, unlike the 1" in remedy) == ("absent", True)
    assert f"`auxstage deliveries withdraw {odd['id']}`" in remedy
    assert "held back" not in resolve(server, run, 16, 17, explain=True)[0]["explanation"]["remedy"]

    server.api.post(f"/deliveries/{odd['id']}/withdraw", json={"reason": "Odd"}).raise_for_status()
    assert resolve(server, run, 10, 11)[0]["status"] == "nominal"
    assert resolve(server, run, 10, 11, explain=True, as_of=as_of)[0] == found
