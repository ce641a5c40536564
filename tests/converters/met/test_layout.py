import re
import subprocess

import netCDF4
import numpy as np
import pytest
import xarray

from auxstage.converters import Options, convert
from auxstage.converters.samples.grib import SURFACE_FIELDS
from tests.backends import program
from tests.forecast_files import Q, assert_holds, decoded, key_of, profile, read, surface

STEPS = (3, 6, 9, 12)
LEVELS = (1, 2, 3, 60, 136, 137)
TYPES = ("AUX_MET_2D", "AUX_MET_TP", "AUX_MET_QP")
OURS_TO_CHOOSE = (":creation_date", ":history", ":version")


@pytest.fixture(scope="module")
def converted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    steps = (surface(s, SURFACE_FIELDS) + profile(s, LEVELS) + profile(s, LEVELS, Q) for s in STEPS)
    (folder / "run.grib").write_bytes(b"".join(steps))
    return {file.type: file.path for file in convert(folder / "run.grib", folder).files}


def ncdump(*arguments):
    return subprocess.run([program("ncdump"), *arguments], check=True, capture_output=True, text=True).stdout


def statements(cdl):
    """Without the sizes of dimensions, and without the values that differ with each making."""
    found = []
    for line in map(str.strip, cdl.splitlines()):
        if line.startswith(OURS_TO_CHOOSE):
            found.append(line.split()[0])
        elif re.match(r"\w+ = |\w+ \w+\(|\w*:\w+ = ", line):
            found.append(re.sub(r"= \d+ ;", "= N ;", line))
    return found


@pytest.mark.parametrize("type_", TYPES)
def test_header_is_the_cdl_of_the_specification(shared, converted, type_):
    specification = (shared / "reference/s5p-l2-iodd.txt").read_text()
    cdl = re.search(rf"netcdf S5P_OFFL_{type_}_\w+ {{.*?\n}}", specification, re.DOTALL)[0]
    # One attribute of the eleven like it is scanned with an underscore.
    expected = statements(cdl.replace("gaussian_reduced", "gaussian reduced"))
    assert len(expected) > 40
    assert converted[type_].stem == cdl.split()[1]
    origin = {"centre": "ecmf", "class": "od", "stream": "oper", "expver": "0001"}
    expected += [f':origin_{key} = "{value}" ;' for key, value in origin.items()]
    assert statements(ncdump("-h", converted[type_])) == expected


def test_stock_netcdf_tools_read_the_values(converted):
    printed = ncdump("-p", "9", "-v", "t", converted["AUX_MET_TP"]).split(" t =")[-1].strip("};\n ")
    expected = [field.values for step in STEPS for field in decoded(profile(step, LEVELS))]
    np.testing.assert_array_equal(np.array(printed.split(","), np.float32), np.concatenate(expected))


def test_xarray_decodes_times_and_coordinates(converted):
    with xarray.open_dataset(converted["AUX_MET_QP"]) as dataset:
        assert dataset["q"].dims == ("time", "lev", "rgrid")
        assert {"latitudes", "longitudes"} < set(dataset["q"].coords)
        assert dataset["time"].values[-1] == np.datetime64("2017-11-29T00:00")


def test_reverse_lookup_finds_every_point(converted):
    held = read(converted["AUX_MET_2D"])
    latitudes, longitudes = key_of(surface(), "latitudes"), key_of(surface(), "longitudes")
    row = np.abs(latitudes[:, None] - held["latdim"]).argmin(axis=1)
    length = held["n_longitude"][row]
    for nudge in (0, 0.49, -0.49):
        longitude = (longitudes + nudge * 360 / length) % 360
        found = held["n_longitude_sum"][row] + np.round(longitude / 360 * length) % length
        np.testing.assert_array_equal(found, np.arange(len(latitudes)))


def test_rgrid_gathers_the_points_from_the_full_rectangle(converted):
    held = read(converted["AUX_MET_2D"])
    row, position = np.divmod(held["rgrid"], len(held["londim"]))
    assert held["londim"].tolist() == list(range(128))
    np.testing.assert_array_equal(held["latdim"][row], held["latitudes"])
    np.testing.assert_allclose(position * 360 / held["n_longitude"][row], held["longitudes"])


def test_latitudes_are_the_roots_of_the_legendre_polynomial(converted):
    roots, _ = np.polynomial.legendre.leggauss(64)
    np.testing.assert_allclose(read(converted["AUX_MET_2D"])["latdim"], np.degrees(np.arcsin(roots[::-1])))


def test_hybrid_coefficients_follow_the_levels_present(write, out):
    half = [0, 10, 30, 70, 150, 310, 630]
    pv = np.array(half + [a / 1024 for a in half])
    held = read(convert(write(profile(levels=(6, 2, 3), keys={"pv": pv})), out).files[0].path)
    assert held["lev"].tolist() == [2, 3, 6]
    assert held["hyam"].tolist() == (held["hybm"] * 1024).tolist() == [20, 50, 470]
    assert held["hyai"].tolist() == (held["hybi"] * 1024).tolist() == [10, 30, (50 + 470) / 2, 630]


@pytest.mark.parametrize("shuffle", [True, False])
@pytest.mark.parametrize("compress", [0, 1, 3, 4, 9])
def test_filters_are_as_asked_and_lose_nothing(write, out, compress, shuffle):
    content = profile(3, LEVELS) + profile(6, LEVELS)
    (made,) = convert(write(content), out, Options(compress=compress, shuffle=shuffle, jobs=3)).files
    assert_holds(made.path, content)
    with netCDF4.Dataset(made.path) as dataset:
        used = {name: value for name, value in dataset["t"].filters().items() if value}
        assert dataset["t"].chunking()[0] == 1
    expected = {"zlib": True, "complevel": compress} | ({"shuffle": True} if shuffle else {})
    assert used == (expected if compress else {})


def test_higher_compression_is_smaller(write, out):
    path = write(profile(3, range(100, 138)))
    sizes = [convert(path, out, Options(compress=n)).files[0].path.stat().st_size for n in (0, 3, 9)]
    assert sizes[0] > sizes[1] > sizes[2]
