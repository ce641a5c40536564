"""What MARS and the Climate Data Store give, from the inbox to the values at some points."""

import csv
import json
from datetime import timedelta

import netCDF4
import numpy as np
import pytest

from tests.downloads import ERA5, LNSP, field, formula, model_levels, regular, single_levels, spectral
from tests.forecast_files import REQUIRED, RUN, Q, T, Z, read
from tests.inputs import DAY, archive, configuration, model_output, name_of, snow, table
from tests.serving import auxstage
from tests.threaded_server import ThreadedServer

HOUR, SP = timedelta(hours=1), REQUIRED["sp"]
LEVELS = (60, 137)
PLACES = [(52.1, 5.2), (90, 0), (-33.9, 180), (-77.8, -0.1)]


@pytest.fixture(scope="module")
def server(tmp_path_factory, backend, _clean_environment):
    data = tmp_path_factory.mktemp("service") / "data"
    with ThreadedServer(data, MET_GRID="o48", MET_LEVELS="2", INBOX_SETTLE="1s", **backend()) as running:
        yield running


def sample(server, folder, hours, *flags, out="out.nc"):
    """Ask for the values at `PLACES`, so many hours after `RUN`."""
    rows = [f"{RUN + hour * HOUR},{latitude},{longitude}" for hour in hours for latitude, longitude in PLACES]
    (folder / "points.csv").write_text("\n".join(["time,latitude,longitude", *rows]))
    words = "sample", "--points", "points.csv", "--out", out, *flags
    return auxstage(*words, cwd=folder, URL=server.url, TOKEN=server.token, CACHE=str(folder / "cache"))


def assert_has_the_formulas(path, hours):
    def exact(parameter, level=0):
        return np.array([formula(parameter, hour, level)(*place) for hour in hours for place in PLACES])

    found = read(path)
    np.testing.assert_allclose(found["t"].T, [exact(T, level) for level in LEVELS], atol=0.02)
    np.testing.assert_allclose(found["q"].T, [exact(Q, level) for level in LEVELS], atol=2e-6)
    np.testing.assert_allclose(found["sp"], np.exp(exact(LNSP)), atol=4)
    np.testing.assert_allclose(found["tco3"], exact(REQUIRED["tco3"]), atol=2e-6)
    np.testing.assert_allclose(found["z"], exact(Z) / 9.80665, atol=1)
    np.testing.assert_allclose(
        found["pressure"], found["hyam"] + found["hybm"] * np.exp(exact(LNSP))[:, None], 5e-5
    )


@pytest.mark.slow
@pytest.mark.both_backends
def test_mixed_download_in_the_inbox_is_ready_and_gives_its_formulas(server, tmp_path):
    steps = (model_levels(LEVELS, step=step) + single_levels(step=step) for step in (3, 6, 9, 12))
    server.drop("download.grib", b"".join(steps) + field(Z, spectral(), level=1))
    assert server.fate_of("download.grib")["state"] == "done"
    granule = {"processor": "CO", "mode": "OFFL", "start": RUN + 4 * HOUR, "stop": RUN + 5 * HOUR}
    tables = [
        (name_of(type_), table(type_)) for type_ in ("REF_DEM___", "REF_SOLAR_", "REF_XS__CO", "AUX_ISRF__")
    ]
    tables += [
        (name_of("CFG_CO____"), configuration()),
        (name_of("CFG_CO___F"), configuration(syntax="namelist")),
    ]
    server.deliver(archive(tables), "tables.tar", activate=True)
    for name, content in (
        model_output("AUX_CTMCH4"),
        model_output("AUX_CTM_CO", DAY.replace(month=1, day=1)),
    ):
        server.deliver(content, name)
    server.deliver(snow(DAY - timedelta(1)), "snow")
    irradiance = name_of("L1B_IR_SIR", file_class="OFFL", validity="20171128T120000_20171128T134000")
    server.api.post("/products", json=[{"name": irradiance, "url": "file:///irradiance"}]).raise_for_status()
    resolution = server.get("/resolve", **granule)
    assert resolution["status"] == "ready"

    (offline,) = next(each for each in resolution["inputs"] if each["type"] == "AUX_MET_2D")["products"][0][
        "files"
    ]
    with netCDF4.Dataset("memory", memory=server.download(offline)) as met:
        said = {name: (met[name].source_grid, met[name].regridding_method) for name in ("sp", "ci", "u10")}
    assert said == {
        "sp": ("T21", "spectral transform"),
        "ci": ("2 x 2 degrees", "nearest point"),
        "u10": ("2 x 2 degrees", "bilinear"),
    }
    for mode in ("NRTI", "OFFL"):
        ran = sample(server, tmp_path, (4.25, 11), "--mode", mode)
        assert ran.returncode == 0, ran.stderr
        assert_has_the_formulas(tmp_path / "out.nc", (4.25, 11))
    with netCDF4.Dataset(tmp_path / "out.nc") as found:
        assert (found.mode, "extent" in found.variables) == ("OFFL", True)
        assert offline["name"] in found.input_files
        assert f"{offline['sha256']}  {offline['name']}" in found.checksums
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cache", "out.nc", "points.csv"]


@pytest.mark.slow
def test_hourly_reanalysis_serves_only_when_it_is_asked_for(server, tmp_path):
    when = [{"time": RUN + hour * HOUR, **ERA5} for hour in range(250, 254)]
    server.deliver(b"".join(single_levels(**each) for each in when) + field(Z, regular(), **ERA5), "single")
    server.deliver(b"".join(model_levels(LEVELS, **each) for each in when), "model")
    unasked = sample(server, tmp_path, [251.5], "--mode", "OFFL", "--type", "aux_met_tp")
    assert (unasked.returncode, "ecmf/ea" in unasked.stderr) == (1, True)
    asked = sample(server, tmp_path, (251.5, 252.2), "--mode", "OFFL", "--origin", "ecmf/ea")
    assert "AUX_MET_TP is a fallback" in asked.stderr
    assert_has_the_formulas(tmp_path / "out.nc", (251.5, 252.2))

    sample(
        server, tmp_path, [251.5], "--mode", "NRTI", "--origin", "ecmf/ea", out="out.csv"
    ).check_returncode()
    assert len(list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))) == len(PLACES)
    assert json.loads((tmp_path / "out.csv.json").read_text())["input_files"] == [
        f"S5P_TEST_AUX_MET_2D_{time}_{time}_{time}.nc" for time in ("20171208T230000", "20171209T000000")
    ]


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, -1])
def test_surface_pressure_is_preferred_to_its_logarithm_in_any_order_of_arrival(server, order):
    when = {"time": RUN + timedelta(days=4 + order), "step": 3}
    for content in [single_levels(REQUIRED, **when), field(LNSP, spectral(), level=1, **when)][::order]:
        server.deliver(content)
    (product,) = server.select("AUX_MET_2D", when["time"] + 3 * HOUR)
    held = read(server.download(product["files"][0]))
    expected = formula(SP, (4 + order) * 24 + 3)(held["latitudes"], held["longitudes"])
    np.testing.assert_allclose(held["sp"][0], expected, atol=1)
