import netCDF4
import numpy as np
import pytest
from pyhdf.SD import SD

from auxstage.converters import Options, convert
from auxstage.converters.nise import codes, ease
from tests.converters.admitting import Admitter

NORTH, SOUTH = "Northern Hemisphere", "Southern Hemisphere"


@pytest.fixture(scope="module")
def admitter(tmp_path_factory):
    return Admitter(tmp_path_factory.mktemp("admitted"))


def with_code(maps, hemisphere, field, code, rows=slice(None)):
    """The code takes the place of every cell in these rows but the corners."""
    values = maps[hemisphere][field].copy()
    values[rows] = np.where(maps[hemisphere]["Extent"] == 254, values, code)[rows]
    return maps | {hemisphere: maps[hemisphere] | {field: values}}


def summary(variable, values, fill):
    present = values[values != fill]
    found = {"minimum": present.min(), "maximum": present.max(), "mean": present.mean()}
    return pytest.approx({"variable": variable, **found, "missing": np.mean(values == fill)})


@pytest.mark.parametrize(
    ("hemisphere", "field", "code", "rows", "words"),
    [
        (SOUTH, "Extent", 255, slice(None), "the Southern Hemisphere is empty"),
        (NORTH, "Extent", 0, slice(None), "the Northern Hemisphere is empty"),
        (NORTH, "Extent", 200, slice(300, 340), "Northern Hemisphere has the unused code 200 at"),
        (SOUTH, "Age", 255, slice(None), "the age of the Southern Hemisphere is undetermined"),
    ],
)
def test_wrong_day_is_refused_as_delivered_and_as_a_copy(
    admitter, delivered, maps, out, hemisphere, field, code, rows, words
):
    source = delivered(grids=with_code(maps, hemisphere, field, code, rows), deflate=False)
    made = convert([source], out, Options(grid="O32"))
    assert [words in warning for warning in made.warnings] == [True]
    for file in (source, *made.files):
        assert words in admitter.refusal(file.name, file.path.read_bytes())
        assert len(admitter.admit(file.name, file.path.read_bytes(), force=True).overruled) == 1


def test_rare_unused_code_warns(admitter, delivered, maps):
    source = delivered(grids=with_code(maps, NORTH, "Extent", 102, slice(300, 301)), deflate=False)
    (warning,) = admitter.admit(source.name, source.path.read_bytes()).warnings
    assert "has the unused code 102 at 0.17" in warning


def test_real_maps_pass_and_have_their_statistics(admitter, delivered, shared, out):
    real = SD(str(shared / "data/nise/NISE_SSMIF13_EASEGRID_M09.HDF"))
    grids = {}
    for hemisphere in (NORTH, SOUTH):
        extent = real.select(f"{hemisphere[0]}L_NISE_Extent")[:]
        grids[hemisphere] = {"Extent": extent, "Age": np.where(extent >= 254, 255, extent % 5).astype("u1")}
    source = delivered(grids=grids, deflate=False)
    admitted = admitter.admit(source.name, source.path.read_bytes())
    assert admitted.warnings == ()
    assert admitted.bundles[0].files[0].details["statistics"] == [
        summary(f"{hemisphere}/{field}", fields[field][fields["Extent"] != 254], fill)
        for hemisphere, fields in grids.items()
        for field, fill in (("Extent", 254), ("Age", 255))
    ]

    made = convert([source], out, Options(grid="O32"))
    (copy,) = made.files
    with netCDF4.Dataset(copy.path) as dataset:
        dataset.set_auto_mask(False)
        rows = [summary(name, dataset[name][:], fill) for name, fill in (("extent", 254), ("age", 255))]
    assert (made.warnings, copy.details["statistics"]) == ((), rows)
    again = admitter.admit(copy.name, copy.path.read_bytes())
    assert again.warnings == ()
    assert all(row in again.bundles[0].files[0].details["statistics"] for row in rows)


def test_each_code_is_judged_by_the_key_and_counted_rightly():
    for code in range(256):
        extent, age = np.full((20, 30), code, "u1"), np.zeros((20, 30), "u1")
        alone, beside_ice = ease.Hemisphere(extent.copy(), age), ease.Hemisphere(extent, age)
        extent[0] = 101
        assert bool(codes.screen(beside_ice, beside_ice).faults) == (code == 102 or 105 <= code <= 251)
        assert (not codes.screen(beside_ice, alone).faults) == (code in (*range(1, 102), 103, 104))
        for fill in (254, 255):
            extent[1] = fill
            for values in (extent, extent[1:])[: 1 + (code != fill)]:
                assert {"variable": "", **codes.statistics(values, fill)._asdict()} == summary(
                    "", values, fill
                )
