import re
import struct
from datetime import UTC, date, datetime

import numpy as np
import pytest
from pyhdf.HDF import HDF
from pyhdf.SD import SD, SDC
from pyhdf.V import V

from auxstage.converters import InputError, Source, nise

NORTH, SOUTH = "Northern Hemisphere", "Southern Hemisphere"
NAME = "NISE_SSMISF18_20171128.HDFEOS"
DAY = datetime(2017, 11, 28, tzinfo=UTC)


def faults(source):
    with pytest.raises(InputError) as refusal:
        nise.describe(source)
    return refusal.value.faults


def replacing(old, new):
    return lambda text: text.replace(old, new)


@pytest.mark.parametrize("core_name", ["coremetadata.0", "CoreMetadata.0"])
@pytest.mark.parametrize("name", [NAME, "snow.hdf", f"a/b/{NAME}.gz", NAME.lower(), f"C:\\in\\{NAME}"])
def test_the_metadata_gives_the_day_and_the_name(delivered, name, core_name):
    produced = datetime(2017, 11, 28, 13, 57, 59, tzinfo=UTC)
    day = nise.describe(delivered(name, produced=produced, core_name=core_name))
    assert day == nise.Day(NAME, DAY, datetime(2017, 11, 29, tzinfo=UTC), produced, ())


def test_the_values_of_a_real_file_are_understood(delivered, shared):
    real = (shared / "data/nise/NISE_SSMISF17_20110424.das.txt").read_text()
    objects = re.findall(r"(\w+) \{\s+Int32 NUM_VAL 1;\s+String VALUE (\".*\");", real)
    core = "".join(f"OBJECT = {name}\n VALUE = {value}\nEND_OBJECT = {name}\n" for name, value in objects)
    day = nise.describe(delivered("snow", edit=lambda text: core if "INVENTORY" in text else text))
    assert day.name == "NISE_SSMISF17_20110424.HDFEOS"
    assert day.validity_start == datetime(2011, 4, 24, tzinfo=UTC)
    assert day.generated_at == datetime(2011, 4, 24, 13, 57, 59, tzinfo=UTC)


def test_without_metadata_the_name_gives_the_day(delivered):
    day = nise.describe(delivered("NISE_AMSR2_20171128.HDFEOS", date(2001, 1, 1), core_name=None))
    assert (day.name, day.validity_start, day.generated_at) == ("NISE_AMSR2_20171128.HDFEOS", DAY, DAY)
    assert "taken on trust" in day.warnings[0]


def test_an_unknown_sensor_is_not_guessed(delivered):
    day = nise.describe(delivered("snow", edit=replacing("LOCALGRANULEID", "OTHER")))
    assert day.name == "NISE_UNKNOWN_20171128.HDFEOS"


@pytest.mark.parametrize(
    ("name", "core_name", "message"),
    [
        ("in/nise_ssmisf18_20171127.hdfeos.gz", "coremetadata.0", "says 2017-11-27, but .* says 2017-11-28"),
        ("NISE_SSMISF18_20171131.HDFEOS", "coremetadata.0", "20171131, which does not exist"),
        ("snow.hdf", None, "neither .* gives its day. Rename it"),
    ],
)
def test_a_day_in_doubt_is_refused(delivered, name, core_name, message):
    (fault,) = faults(delivered(name, core_name=core_name))
    assert re.search(message, fault)


def test_only_the_published_form_of_name_is_conventional():
    assert nise.is_conventional("pool/nise_amsr2_20260610.hdfeos.GZ")
    assert not any(map(nise.is_conventional, [f"{NAME}.xml", f"{NAME}/snow", "NISE_20171128.HDFEOS"]))


@pytest.mark.parametrize(("kept", "missing"), [(NORTH, SOUTH), (SOUTH, NORTH)])
def test_one_hemisphere_is_not_enough(delivered, maps, kept, missing):
    (fault,) = faults(delivered(grids={kept: maps[kept]}))
    assert f"the {missing} is missing" in fault


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",-90000000,", ",90000000,", f"{SOUTH} has ProjParams (6371228,0,0,0,0,90000000,"),
        ("(6371228,", "(6378137,", "ProjParams (6378137,"),
        ("0,90000000,", "-45000000,90000000,", f"{NORTH} has ProjParams"),
        ("(-9036842.762500,", "(-9024309.000000,", "UpperLeftPointMtrs"),
        ("GCTP_LAMAZ", "GCTP_PS", "Projection GCTP_PS"),
        ("SphereCode=19", "GridOrigin=HDFE_GD_LL", "GridOrigin HDFE_GD_LL"),
        ('"YDim","XDim"', '"XDim","YDim"', "DimList of Extent (XDim,YDim)"),
        ("GridName", "Name", "not described in StructMetadata"),
    ],
)
def test_another_projection_is_refused(delivered, old, new, message):
    assert message in faults(delivered(edit=replacing(old, new)))[0]


def test_all_faults_are_told_at_once(delivered, maps):
    grids = {
        NORTH: {"Extent": np.full((721, 721), 254, "u1"), "Age": maps[NORTH]["Age"].astype("i2")},
        SOUTH: {"Extent": maps[SOUTH]["Extent"][:720]},
    }
    expected = ["unsigned bytes", "mostly undefined", "[720, 721]", "no field Age", "YDim 720", "name says"]
    for fault, message in zip(faults(delivered(day=date(2018, 1, 1), grids=grids)), expected, strict=True):
        assert message in fault


def test_another_hdf_eos_file_is_refused_with_its_grids(shared):
    path = shared / "data/nise/hdfeos2_two_grids_not_nise.hdf"
    assert nise.is_whole(path)
    (fault,) = faults(Source(path, NAME))
    assert "not NISE" in fault
    assert "GeoGrid1, GeoGrid2" in fault


@pytest.mark.parametrize("deflate", [False, True])
def test_a_file_cut_anywhere_is_not_whole(delivered, write, deflate):
    whole = delivered(deflate=deflate).path
    assert nise.is_whole(whole)
    content = whole.read_bytes()
    # The library adds one byte after the last element.
    for size in (4, 7, 100, *range(300, len(content), len(content) // 23), len(content) - 2):
        path = write(content[:size])
        assert not nise.is_whole(path)
        assert "truncated" in faults(Source(path, NAME))[0]


def test_what_is_no_hdf4_file_is_not_whole(write, tmp_path):
    endless = b"\x0e\x03\x13\x01" + struct.pack(">HIHHII", 1, 4, 1, 0, 0, 0)
    assert not nise.is_whole(write(endless))
    assert not nise.is_whole(tmp_path / "absent")
    assert "not an HDF4 file" in faults(Source(write(b"<html>"), NAME))[0]


def test_a_changed_bit_in_deflated_data_is_noticed(delivered, write):
    content = delivered().path.read_bytes()
    for offset in range(1000, 20000, 1000):
        damaged = bytearray(content)
        damaged[offset] ^= 4
        assert "does not decompress" in faults(Source(write(damaged), NAME))[0]


def test_damage_that_the_library_finds_is_bad_input(delivered, write):
    content = bytearray(delivered().path.read_bytes())
    # Two descriptors for one element.
    content[34:46] = content[22:34]
    assert "damaged: HDF4 cannot read it" in faults(Source(write(content), NAME))[0]


def test_data_kept_in_another_file_is_refused(delivered, tmp_path):
    source = delivered(deflate=False)
    file = SD(str(source.path), SDC.WRITE)
    file.select(0).setexternalfile(str(tmp_path / "elsewhere"), 0)
    file.end()
    assert "in another file" in faults(source)[0]


def test_a_file_past_the_limit_is_refused(delivered):
    source = delivered()
    with source.path.open("r+b") as file:
        file.truncate(33 << 20)
    assert "more than 32 MiB" in faults(source)[0]


def outline(path):
    """The groups, dimensions and metadata keys of a file, without the names of its grids and fields."""
    file, data_sets = HDF(str(path)), SD(str(path))
    groups = V(file)
    grid = groups.attach(groups.findclass("GRID"))
    children = [groups.attach(reference) for _, reference in grid.tagrefs()]
    text = data_sets.attributes()["StructMetadata.0"]
    return (
        [(child._name, child._class, {tag for tag, _ in child.tagrefs()}) for child in children],
        [name.replace(grid._name, "") for name in data_sets.select(0).dimensions()],
        list(data_sets.attributes())[:2],
        len(text),
        set(re.findall(r"(?m)^\t*(?:\w*GROUP=\w+|\w+)", text)),
    )


def test_a_made_up_file_has_the_structure_of_a_real_one(delivered, shared):
    *ours, our_keys = outline(delivered().path)
    *real, real_keys = outline(shared / "data/nise/hdfeos2_two_grids_not_nise.hdf")
    assert ours == real
    assert our_keys ^ real_keys == {"\t\tProjParams", "\t\tSphereCode", "\t\tGridOrigin"}
