import csv
import json
import os
from datetime import timedelta

import netCDF4
import numpy as np
import pytest
import xarray

from auxstage.converters import Options, convert
from tests.downloads import formula, model_levels, single_levels
from tests.forecast_files import REQUIRED, RUN, T
from tests.inputs import snow
from tests.serving import auxstage
from tests.swaths import LEVEL_1B, LEVEL_2, day_side, swath_file

STATIONS = "Station name,time,lat,lon\nSodankylä,2017-11-28T16:00,67.4,26.6\n=1+1,2017-11-28T18:00,-45,-170\n"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    (folder / "download").write_bytes(
        b"".join(model_levels(step=step) + single_levels(step=step) for step in (3, 6))
    )
    (folder / "snow").write_bytes(snow())
    return [
        *(file.path for file in convert(folder / "download", folder, Options(grid="N48")).files),
        folder / "snow",
    ]


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("groups", "by_pixel"), [(LEVEL_2, False), (LEVEL_2, True), (LEVEL_1B, False)])
def test_ground_pixels_keep_their_shape(files, tmp_path, groups, by_pixel):
    latitudes, longitudes = map(np.ma.array, day_side(40, 9))
    seconds = np.ma.array(np.linspace(0, 3300, 40))
    latitudes[3, 4] = seconds[7] = np.ma.masked
    of_pixels = seconds[:, None] + np.zeros(9)
    start = RUN + timedelta(hours=4)
    points = swath_file(
        tmp_path / "orbit.nc", start, of_pixels if by_pixel else seconds, latitudes, longitudes, groups
    )
    ran = auxstage("sample", *files, "--points", points, "--out", out := tmp_path / "new" / "pixels.nc")
    assert (ran.returncode, ran.stdout) == (0, f"{out}\n"), ran.stderr
    assert "10 without a time or a place" in ran.stderr
    with netCDF4.Dataset(out) as found:
        assert found["t"].dimensions == found["pressure"].dimensions == ("scanline", "ground_pixel", "lev")
        expected = formula(T, 0, 137)(latitudes, longitudes) + (4 + of_pixels / 3600) / 20
        np.testing.assert_allclose(found["t"][..., 1].filled(0), expected.filled(0), atol=0.02)
        np.testing.assert_array_equal(found["extent"][:].mask, expected.mask)
        assert (found["t"].units, found["extent"].flag_values[-1]) == ("K", 255)
        assert found.input_files.split("\n") == [path.name for path in files]
    with xarray.open_dataset(out) as opened:
        assert opened.t.time[0, 0] == np.datetime64("2017-11-28T16:00")


def test_csv_has_the_surface_fields_and_keeps_other_columns_as_text(files, write, tmp_path):
    points = write(STATIONS.encode(), "stations.csv")
    ran = auxstage("sample", *files, "--points", points, "--out", tmp_path / "out.csv", "--json")
    assert "Profiles (t, q) do not fit" in json.loads(ran.stdout)["warnings"][0]
    first, second = csv.DictReader((tmp_path / "out.csv").read_text("utf-8").splitlines())
    assert list(first.values())[:4] == ["2017-11-28T16:00:00Z", "67.4", "26.6", "Sodankylä"]
    assert second["Station name"] == "'=1+1"
    assert float(second["u10"]) == pytest.approx(formula(REQUIRED["u10"], 6)(-45, -170), abs=0.01)
    assert first["extent"].isdigit()
    auxstage("sample", *files, "--points", points, "--out", tmp_path / "out.nc").check_returncode()
    with netCDF4.Dataset(tmp_path / "out.nc") as found:
        assert found["Station_name"][:].tolist() == ["Sodankylä", "=1+1"]
        assert found["t"].dimensions == ("point", "lev")


def test_point_that_no_step_covers_is_named_by_its_line_or_filled(files, write, out):
    points = write(f"{STATIONS}\nLate,2017-11-28T18:01,1,2\n".encode(), "stations.csv")
    command = "sample", files[0], "--points", points, "--out", out / "out.csv", "--fields", "sp"
    refused = auxstage(*command)
    assert (refused.returncode, list(out.iterdir())) == (1, [])
    assert refused.stderr.startswith(
        f"error: {points}: line 5 (2017-11-28T18:01:00Z, latitude 1, longitude 2)"
    )
    auxstage(*command, "--fill").check_returncode()
    assert (out / "out.csv").read_text("utf-8").splitlines()[-1] == "2017-11-28T18:01:00Z,1.0,2.0,Late,"


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("words", "code", "cause"),
    [
        (
            "surface.nc --points wrong.csv --out o.nc",
            1,
            "wrong.csv: line 2 (2017-11-28T16:00:00Z, latitude 95",
        ),
        ("surface.nc --points absent.csv --out o.nc", 1, "absent.csv: cannot be read"),
        (
            "surface.nc --points surface.nc --out o.nc",
            1,
            "surface.nc: has no latitude, longitude and delta_time",
        ),
        ("p.csv --points p.csv --out o.nc", 1, "p.csv: is text. Give MET, NISE or TM5 files"),
        ("profiles.nc --points p.csv --out o.csv", 1, "do not fit a table of surface fields. Write NetCDF"),
        ("surface.nc --points p.csv --out /proc/o.nc", 1, "/proc/o.nc: cannot be written"),
        ("surface.nc --points p.csv --out p.csv", 2, "p.csv: is also an input"),
        ("surface.nc --points p.csv --out o.nc --mode NRTI", 2, "not both"),
        ("surface.nc --points p.csv --out o.nc --method cubic", 2, "must be bilinear or nearest"),
        ("--points p.csv --out o.nc", 2, "Name the files to sample, or give --mode"),
    ],
)
def test_mistake_gets_one_line_and_writes_nothing(files, tmp_path, words, code, cause):
    (tmp_path / "surface.nc").symlink_to(files[0])
    (tmp_path / "profiles.nc").symlink_to(files[2])
    (tmp_path / "p.csv").write_text(STATIONS, "utf-8")
    (tmp_path / "wrong.csv").write_text(STATIONS.replace("67.4", "95"), "utf-8")
    before = set(tmp_path.iterdir())
    ran = auxstage("sample", *words.split(), cwd=tmp_path)
    assert (ran.returncode, len(ran.stderr.splitlines()), set(tmp_path.iterdir())) == (code, 1, before)
    assert cause in ran.stderr


def test_output_goes_through_a_link_drops_an_old_record_and_never_replaces_a_pipe(files, write, out):
    command = "sample", files[0], "--points", write(STATIONS.encode(), "stations.csv"), "--out"
    out.mkdir()
    (out / "link.csv").symlink_to(out / "real.csv")
    (out / "real.csv.json").write_text(json.dumps({"input_files": ["older.nc"], "mode": "NRTI"}))
    auxstage(*command, out / "link.csv").check_returncode()
    assert sorted(path.name for path in out.iterdir()) == ["link.csv", "real.csv"]
    os.mkfifo(pipe := out / "pipe.csv")
    assert (auxstage(*command, pipe).returncode, pipe.is_fifo()) == (2, True)
