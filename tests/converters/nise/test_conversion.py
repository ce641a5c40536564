import gzip
import os
import subprocess
import sys
from datetime import UTC, date, datetime

import netCDF4
import numpy as np
import pytest
import xarray

from auxstage.converters import InputError, Options, Source, convert

SMALL = Options(grid="O16")


def uniform(maps, extent, age=0):
    fields = {"Extent": np.full((721, 721), extent, "u1"), "Age": np.full((721, 721), age, "u1")}
    return dict.fromkeys(maps, fields)


def extent_of(file):
    with netCDF4.Dataset(file.path) as dataset:
        return dataset["extent"][:]


def test_a_day_becomes_a_named_file_in_the_met_manner(delivered, out):
    source = delivered(produced=datetime(2017, 11, 29, 3, 4, 5, tzinfo=UTC))
    made = convert([source], out, Options(grid="o16", mode="NRTI"))
    (file,) = made.files
    assert file.path.name == "S5P_OPER_AUX_NISERG_20171128T000000_20171129T000000_20171129T030405.nc"
    assert (file.type, file.file_class, file.details["grid"]) == ("AUX_NISERG", "OPER", "O16")
    assert made.warnings == ()
    with netCDF4.Dataset(file.path) as dataset:
        assert (dataset.validity_start, dataset.validity_stop) == ("20171128T000000", "20171129T000000")
        assert dataset.dimensions["time"].isunlimited()
        assert dataset["time"].units == "hours since 2017-11-28 00:00:00"
        assert dataset["time"][:].tolist() == [0]
        for variable in (dataset["extent"], dataset["age"]):
            assert (variable.dtype, variable.dimensions) == (np.uint8, ("time", "rgrid"))
            assert variable.flag_values.dtype == np.uint8
        extent = dataset["extent"]
        meanings = dict(zip(extent.flag_values, extent.flag_meanings.split(), strict=True))
        assert (meanings[37], meanings[103], meanings[255]) == ("sea_ice_37_percent", "dry_snow", "ocean")


def test_readers_do_not_mask_the_ocean(delivered, out, maps):
    (file,) = convert([delivered(grids=uniform(maps, 255, 255))], out, SMALL).files
    with netCDF4.Dataset(file.path) as dataset:
        assert set(dataset["extent"][0].tolist()) == set(dataset["age"][0].tolist()) == {255}
    with xarray.open_dataset(file.path) as dataset:
        assert dataset.extent.dtype == dataset.age.dtype == np.uint8
        assert (dataset.extent == 255).all()


@pytest.mark.parametrize(("compress", "shuffle"), [(0, False), (3, False), (3, True), (9, True)])
def test_compression_is_as_asked_and_changes_no_value(delivered, out, maps, compress, shuffle):
    options = Options(grid="O16", compress=compress, shuffle=shuffle)
    (file,) = convert([delivered(grids=uniform(maps, 103))], out, options).files
    with netCDF4.Dataset(file.path) as dataset:
        filters = dataset["extent"].filters()
    assert (filters["complevel"], filters["shuffle"]) == (compress, shuffle)
    assert (extent_of(file) == 103).all()


def test_gzip_deflate_and_an_odd_path_change_nothing(delivered, write, out):
    plain = delivered(deflate=False)
    odd = write(delivered().path.read_bytes(), os.fsdecode(b"sn\xf8 \xe2\x9d%s\n" + b"x" * 230))
    zipped = write(gzip.compress(plain.path.read_bytes()), f"{plain.name}.gz")
    results = [extent_of(convert([given], out, SMALL).files[0]).tolist() for given in (plain, odd, zipped)]
    assert results[0] == results[1] == results[2]


def test_days_outside_start_and_stop_are_left_out(delivered, out):
    sources = [delivered("snow", date(2017, 11, day)) for day in (27, 28, 29, 30)]
    start, stop = datetime(2017, 11, 28, tzinfo=UTC), datetime(2017, 11, 29, tzinfo=UTC)
    made = convert(sources, out, Options(grid="O16", start=start, stop=stop))
    assert [file.validity_start.day for file in made.files] == [28, 29]
    with pytest.raises(InputError, match="2017-11-27, is outside --start and --stop"):
        convert(sources[:1], out, Options(start=start))


def test_of_two_files_for_one_name_the_later_wins(delivered, out, maps):
    sources = [delivered("first", grids=uniform(maps, 103)), delivered("second", grids=uniform(maps, 104))]
    made = convert(sources, out, SMALL)
    (file,) = made.files
    assert (extent_of(file) == 104).all()
    assert made.warnings == ("second: has the day and production time of first, and replaces it.",)


def test_bad_files_are_all_named_and_nothing_is_written(delivered, write, out):
    good = delivered()
    cut = write(good.path.read_bytes()[:5000])
    with pytest.raises(InputError) as refusal:
        convert([good, Source(cut, "one"), Source(cut, "two")], out, SMALL)
    assert [fault[:14] for fault in refusal.value.faults] == ["one: truncated", "two: truncated"]
    assert not list(out.iterdir())


def test_the_default_grid_needs_no_eccodes(delivered, out):
    script = (
        "import sys; from auxstage.converters import convert;"
        "assert not {'numpy', 'pyhdf'} & set(sys.modules);"
        "convert(*sys.argv[1:]); assert 'gribapi' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, delivered().path, out], check=True)
