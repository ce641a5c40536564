import fcntl
import os
import subprocess
import sys
from datetime import UTC, datetime

import h5py
import netCDF4
import numpy as np
import pytest

from auxstage.converters import netcdf
from auxstage.converters.interface import InputError, Source
from auxstage.converters.netcdf.header import VariableHeader
from auxstage.converters.netcdf.layout import TYPES, Layout
from auxstage.converters.samples.netcdf import write as write_sample

CLASSIC = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]


@pytest.fixture
def source(tmp_path):
    return Source(tmp_path / "upload", "lut.nc")


def small(path, form="NETCDF4", records=("a", "b")):
    with netCDF4.Dataset(path, "w", format=form) as root:
        root.title = "odd"
        root.createDimension("t", None)
        root.createDimension("x", 3)
        root.createVariable("x", "f8", ("x",))[:] = [1, 2, 3]
        root["x"].span = np.float32([0.1, 4])
        for name in records:
            root.createVariable(name, "i2", ("t", "x"))[:] = np.full((4, 3), 0x0101)
    return path


def test_importing_loads_no_c_library():
    code = "import sys, auxstage.converters.netcdf; sys.exit(bool({'numpy', 'h5py'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF4_CLASSIC", *CLASSIC])
def test_every_format_gives_the_same_header(source, form):
    assert netcdf.recognises(small(source.path, form).read_bytes())
    header = netcdf.read_header(source)
    assert header.attributes == {"title": "odd"}
    assert header.variables == {
        "x": VariableHeader("double", ("x",), (3,), {"span": "0.1, 4.0"}),
        "a": VariableHeader("short", ("t", "x"), (4, 3)),
        "b": VariableHeader("short", ("t", "x"), (4, 3)),
    }


@pytest.mark.parametrize("content", [b"", b"<html>", b"CDF\x03", b"x\x89HDF\r\n\x1a\n", b"\x0e\x03\x13\x01"])
def test_other_content_is_not_netcdf(source, content):
    source.path.write_bytes(content)
    assert not netcdf.recognises(content)
    assert not netcdf.is_whole(source.path)
    with pytest.raises(InputError, match=r"^lut\.nc: (not a NetCDF|the file is empty)"):
        netcdf.read_header(source)


@pytest.mark.parametrize("form", CLASSIC)
@pytest.mark.parametrize("records", [(), ("a",), ("a", "b")])
def test_classic_file_is_truncated_once_it_lacks_a_byte_of_data(source, form, records):
    content = small(source.path, form, records).read_bytes()
    end = content.rindex(b"\x01\x01") + 2 if records else len(content)
    source.path.write_bytes(content[:end])
    assert netcdf.read_header(source).variables
    for size in range(end - 1, 3, -1):
        os.truncate(source.path, size)
        with pytest.raises(InputError, match="truncated"):
            netcdf.verify(source, print)


@pytest.mark.parametrize("libver", ["earliest", "v108", "latest"])
@pytest.mark.parametrize(("user_block", "prefix"), [(None, 0), (2048, 0), (None, 1024)])
def test_hdf5_file_is_whole_only_when_closed_and_of_its_full_size(source, libver, user_block, prefix):
    with h5py.File(source.path, "w", libver=libver, userblock_size=user_block) as file:
        file.create_dataset("a", data=np.arange(999), compression="gzip")
        file.flush()
        assert not netcdf.is_whole(source.path)
    content = bytes(prefix) + source.path.read_bytes()
    source.path.write_bytes(content)
    assert netcdf.recognises(content)
    assert netcdf.is_whole(source.path)
    assert netcdf.verify(source, print) == []
    for size in (len(content) - 1, (user_block or prefix) + 20):
        os.truncate(source.path, size)
        assert not netcdf.is_whole(source.path)
        with pytest.raises(InputError, match="truncated"):
            netcdf.read_header(source)


def test_damaged_structure_is_unreadable(source):
    source.path.write_bytes(small(source.path).read_bytes().replace(b"OHDR", b"ohdr"))
    with pytest.raises(InputError, match="unreadable"):
        netcdf.read_header(source)


def test_hdf5_that_netcdf_cannot_open_is_refused(source):
    with h5py.File(source.path, "w") as file:
        file["dangling"] = h5py.SoftLink("/nowhere")
    with pytest.raises(InputError, match="the NetCDF library cannot open it"):
        netcdf.read_header(source)


def test_data_in_other_files_are_refused(source, tmp_path):
    other = str(small(tmp_path / "other"))
    with h5py.File(source.path, "w") as file:
        file["g/link"] = h5py.ExternalLink(other, "x")
        file.create_dataset("raw", (3,), "u1", external=[(other, 0, 3)])
        virtual = h5py.VirtualLayout((3,), "f8")
        virtual[:] = h5py.VirtualSource(other, "x", (3,))
        file.create_virtual_dataset("view", virtual)
    with pytest.raises(InputError, match=r"g/link is an external link.*raw has external.*view is a virtual"):
        netcdf.verify(source, print)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_odd_path_that_another_reader_has_locked_is_read(tmp_path, form):
    path = small(tmp_path / "plain", form).rename(tmp_path / os.fsdecode(b"a\\b [c]#mode=zarr?%41\xe9 "))
    with path.open("rb") as other:
        fcntl.flock(other, fcntl.LOCK_SH)
        assert netcdf.verify(Source(path, "lut"), print) == []
        assert netcdf.compare(path, path, print) == []


def test_compound_that_holds_a_string_is_seen(source):
    with netCDF4.Dataset(source.path, "w") as root:
        root.createDimension("x", 2)
    with h5py.File(source.path, "r+") as file:
        file["row"] = np.dtype([("n", "i4"), ("label", h5py.string_dtype())])
        file.create_dataset("table", (2,), file["row"]).dims[0].attach_scale(file["x"])
    assert netcdf.read_header(source).variables == {"table": VariableHeader("compound", ("x",), (2,))}


def test_header_is_what_the_netcdf_library_sees(source):
    with netCDF4.Dataset(source.path, "w") as root:
        for name, size in ("t", None), ("x", 2), ("station", 4), ("letter", 5):
            root.createDimension(name, size)
        root.createVariable("station", "S1", ("station", "letter"))
        root.createVariable("x", ">f4", ("letter",), endian="big", fill_value=-1)
        root.createVariable("t", "f8", ("t",))[:] = [1]
        group = root.createGroup("g")
        group.createDimension("letter", 7)
        group.createVariable("v", "u8", ("t", "x", "letter"))[2] = 1
        group.setncatts({"blank": "", "words": ["a", "\u00b5"], "count": 3})
    header = netcdf.read_header(source)
    with netCDF4.Dataset(source.path) as root:
        assert {path: (entry.dimensions, entry.shape) for path, entry in header.variables.items()} == {
            path: (root[path].dimensions, root[path].shape) for path in ("station", "x", "t", "g/v")
        }
    assert [header.variables[path].type for path in ("station", "x", "g/v")] == ["char", "float", "uint64"]
    assert header.all_attributes() == {
        "x:_FillValue": "-1.0",
        "g:blank": "",
        "g:words": "a, \u00b5",
        "g:count": "3",
    }


def timed(source, values, **attributes):
    with netCDF4.Dataset(source.path, "w") as root:
        root.createDimension("time", None)
        root.createVariable("time", "f8", ("time",)).setncatts(attributes)
        root["time"][:] = values
    return source


@pytest.mark.parametrize(
    "attributes",
    [
        {"units": "days since 1950-01-01 00:00:00"},
        {"unit": "days since 1950\u201301\u201301 00:00:00", "calender": "Gregorian"},
        {"units": "days since 1950\u201301\u201301".encode("cp1252")},
        {"units": "days since 1950-01-01T02:00:00+02:00", "calendar": "proleptic_gregorian"},
    ],
)
def test_times_are_utc_to_the_nearest_second(source, attributes):
    # 2000 began 50 years and 12 leap days after 1950.
    assert netcdf.read_times(timed(source, [18262.020833, 18262.999999], **attributes)) == [
        datetime(2000, 1, 1, 0, 30, tzinfo=UTC),
        datetime(2000, 1, 2, tzinfo=UTC),
    ]


@pytest.mark.parametrize(
    ("values", "attributes", "cause"),
    [
        ([], {}, "no values"),
        (np.ma.array([1, 2], mask=[0, 1]), {}, "fill value at index 1"),
        ([np.nan], {}, "fill value at index 0"),
        ([1, 2, 2], {}, "does not increase at index 2"),
        ([1e30], {}, "gives no dates"),
        ([1], {"units": "days"}, "gives no dates"),
        ([1], {"calender": "lunar"}, "gives no dates"),
    ],
)
def test_unusable_times_are_refused(source, values, attributes, cause):
    with pytest.raises(InputError, match=cause):
        netcdf.read_times(timed(source, values, **{"units": "days since 1950-01-01", **attributes}))


def test_synthetic_file_of_every_type_fits_its_layout(source, tmp_path):
    declared = {f"g/h/{kind}_{len(d)}": f"{kind}({d})" for kind in TYPES for d in ("", "x|y", "x, *, x")}
    layout = Layout.parse({"variables": declared})
    write_sample(source.path, layout)
    assert layout.faults(netcdf.read_header(source)) == []
    assert netcdf.verify(source, print) == []
    for seed in (0, 1):
        write_sample(tmp_path / f"{seed}", layout, seed=seed)
    assert netcdf.compare(source.path, tmp_path / "0", print) == []
    changed = {change.subject for change in netcdf.compare(source.path, tmp_path / "1", print)}
    assert changed >= {f"g/h/{kind}_7" for kind in TYPES}


def test_synthetic_file_takes_sizes_values_and_attributes(source):
    layout = Layout.parse(
        {"variables": {"t": "double(t)", "v": "float(t, x, y)"}, "attributes": {"v:units": "K"}}
    )
    attributes = {":title": "made up", "v:_FillValue": "-9"}
    write_sample(source.path, layout, sizes={"x": 5}, values={"t": [7, 8]}, attributes=attributes)
    with netCDF4.Dataset(source.path) as root:
        assert (root.title, root["t"][:].tolist(), root["v"].shape) == ("made up", [7, 8], (2, 5, 3))
        assert (root["v"].units, root["v"]._FillValue, root["v"].filters()["zlib"]) == ("K", -9, True)
