import tracemalloc
import zlib

import h5py
import netCDF4
import numpy as np
import pytest

from auxstage.converters import netcdf
from auxstage.converters.interface import InputError, Source
from auxstage.converters.netcdf.layout import Layout

NOISE = np.random.default_rng(0).integers(0, 100, (6, 301))


@pytest.fixture
def source(tmp_path):
    return Source(tmp_path / "upload", "lut.nc")


def spoil(path, variable, corner):
    with h5py.File(path) as file:
        chunk = file[variable].id.get_chunk_info_by_coord(corner)
    content = bytearray(path.read_bytes())
    content[chunk.byte_offset + chunk.size // 2] ^= 0x10
    path.write_bytes(content)


def faults(source):
    with pytest.raises(InputError) as raised:
        netcdf.verify(source, print)
    return raised.value.faults


@pytest.mark.parametrize("dtype", ["u1", "i2", "f4", "f8"])
@pytest.mark.parametrize(("deflate", "checksum"), [(True, False), (False, True), (True, True)])
@pytest.mark.parametrize("writer", ["netCDF4", "h5py"])  # They apply the filters in different orders.
def test_one_flipped_bit_is_found_and_placed(source, writer, deflate, checksum, dtype):
    if writer == "h5py":
        with h5py.File(source.path, "w") as file:
            options = {"compression": "gzip" if deflate else None, "fletcher32": checksum, "shuffle": True}
            file.create_dataset("g/v", data=NOISE.astype(dtype), chunks=(1, 201), **options)
    else:
        with netCDF4.Dataset(source.path, "w") as root:
            dimensions = root.createDimension("y", 6), root.createDimension("x", 301)
            options = {"zlib": deflate, "fletcher32": checksum, "chunksizes": (1, 201)}
            root.createVariable("g/v", dtype, dimensions, **options)[:] = NOISE
    assert netcdf.verify(source, print) == []
    spoil(source.path, "g/v", (4, 201))
    (fault,) = faults(source)
    assert fault.startswith("lut.nc: variable g/v is damaged: the chunk at (4, 201), ")


def test_every_damaged_variable_is_listed(source):
    with h5py.File(source.path, "w") as file:
        for name in "abc":
            file.create_dataset(name, data=NOISE, chunks=(1, 301), compression="gzip")
        file.create_dataset("d", data=NOISE, chunks=(1, 301), compression="gzip", scaleoffset=0)
    assert netcdf.verify(source, print) == []
    for name, row in ("a", 1), ("a", 2), ("a", 5), ("c", 0), ("d", 3):
        spoil(source.path, name, (row, 0))
    found = faults(source)
    assert [fault.split()[2] for fault in found] == ["a", "c", "d"]
    assert "and 2 more" in found[0]


@pytest.mark.parametrize(
    "stored", [zlib.compress(bytes(99)), zlib.compress(bytes(101)), zlib.compress(bytes(100))[:-2]]
)
def test_chunk_of_the_wrong_length_is_damage(source, stored):
    with h5py.File(source.path, "w") as file:
        file.create_dataset("v", (100,), "u1", compression="gzip").id.write_direct_chunk((0,), stored)
    assert "the chunk at (0)" in faults(source)[0]


def test_chunk_that_skipped_its_filter_is_sound(source):
    with h5py.File(source.path, "w") as file:
        file.create_dataset("v", (100,), "u1", compression="gzip").id.write_direct_chunk((0,), bytes(100), 1)
    assert netcdf.verify(source, print) == []


def test_damaged_strings_are_found(source):
    with h5py.File(source.path, "w") as file:
        file["names"] = ["one", "two"]
    source.path.write_bytes(source.path.read_bytes().replace(b"GCOL", b"gcol"))
    assert "variable names is damaged" in faults(source)[0]


def test_plugin_filter_is_refused_even_if_we_could_read_it(source):
    with h5py.File(source.path, "w") as file:
        file.create_dataset("v", data=NOISE, compression="lzf")
    assert "variable v needs the filter lzf" in faults(source)[0]


def test_variables_without_data_warn_if_required(source):
    with netCDF4.Dataset(source.path, "w") as root:
        for name, size in ("t", None), ("x", 2), ("y", 2):
            root.createDimension(name, size)
        root.createVariable("empty", "f4", ("t",))
        root.createVariable("blank", "f4", ("x",), zlib=True)
        root.createVariable("y", "f4", ("x",))
    assert [" ".join(warning.split()[:6]) for warning in netcdf.verify(source, print)] == [
        "lut.nc: variable blank was never written,",
        "lut.nc: variable empty has no elements:",
        "lut.nc: variable y was never written,",
    ]
    layout = Layout.parse({"variables": {"blank": "float(x)"}, "optional": {"y": "float(x)"}})
    assert [warning.split()[2] for warning in netcdf.verify(source, print, layout)] == ["blank"]


def test_copy_of_a_file_that_was_still_being_written_warns(source, tmp_path):
    with netCDF4.Dataset(tmp_path / "open", "w") as root:
        root.createVariable("v", "f4")[...] = 1
        root.sync()
        source.path.write_bytes((tmp_path / "open").read_bytes())
    assert "open for writing" in netcdf.verify(source, print)[0]


def test_unwritten_space_is_not_walked(source):
    with netCDF4.Dataset(source.path, "w") as root:
        root.createDimension("x", 10**7)
        root.createVariable("v", "f4", ("x", "x"), zlib=True, chunksizes=(10, 10))[5, 10**6] = 1
        root.createVariable("s", str, ("x", "x"), chunksizes=(10, 10))[5, 10**6] = "one"
    reports = []
    assert netcdf.verify(source, lambda *done: reports.append(done)) == []
    assert reports == sorted(reports)
    assert reports[-1] == (source.path.stat().st_size,) * 2


def test_huge_chunk_is_never_held(source):
    with netCDF4.Dataset(source.path, "w") as root:
        root.createDimension("x", 3000)
        options = {"zlib": True, "complevel": 1, "fletcher32": True, "chunksizes": (3000, 3000)}
        root.createVariable("v", "f8", ("x", "x"), **options)[:] = np.arange(3000)
    tracemalloc.start()
    try:
        assert netcdf.verify(source, print) == []
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()
    spoil(source.path, "v", (0, 0))
    assert "the chunk at (0, 0)" in faults(source)[0]
