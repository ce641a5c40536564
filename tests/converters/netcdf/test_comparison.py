import h5py
import netCDF4
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from auxstage.converters import netcdf
from auxstage.converters.interface import Change, InputError, NonNumbers


@pytest.fixture
def old(tmp_path):
    return tmp_path / "old"


@pytest.fixture
def new(tmp_path):
    return tmp_path / "new"


def store(path, values, form="NETCDF4", **options):
    with netCDF4.Dataset(path, "w", format=form) as root:
        dimensions = [root.createDimension(f"d{axis}", size) for axis, size in enumerate(values.shape)]
        variable = root.createVariable("v", values.dtype, dimensions, complevel=1, **options)
        variable.set_auto_maskandscale(False)
        variable[...] = values


def changed(differing, total, largest=None, at=None, *non_numbers, subject="v"):
    apart = tuple(NonNumbers(*counted) for counted in non_numbers)
    return Change("values", subject, None, None, differing, total, largest, at, apart)


def compare(old, new):
    return netcdf.compare(old, new, lambda done, total: None)


def test_changes_come_with_the_most_telling_first(old, new):
    for path, is_new in (old, False), (new, True):
        with netCDF4.Dataset(path, "w") as root:
            root.history = f"issue {1 + is_new}"
            root.createDimension("x", 4)
            root.createDimension("y", 2 + is_new)
            root.createVariable("g/come" if is_new else "g/gone", "i2", ("x",)).units = "m"
            root.createVariable("grown", "f4", ("y",))[:] = is_new
            root.createVariable("wider", "f8" if is_new else "f4", ("x",))[:] = 0.5
            root.createVariable("few", "f4", ("x",))[:] = [1, 1, 1 + 8 * is_new, 1]
            root.createVariable("y", "f4", ("x",))[:] = is_new
            root["few"].units = "hPa" if is_new else "Pa"
    assert compare(old, new) == [
        Change("removed", "g/gone", old="short(x=4)"),
        Change("type", "wider", "float", "double"),
        Change("shape", "grown", "(y=2)", "(y=3)"),
        Change("added", "g/come", new="short(x=4)"),
        Change("attribute", "few:units", "Pa", "hPa"),
        changed(4, 4, 1, (0,), subject="y"),
        changed(1, 4, 8, (2,), subject="few"),
        Change("attribute", ":history", "issue 1", "issue 2"),
    ]


@pytest.mark.parametrize(
    ("dtype", "fill", "before", "after", "expected"),
    [
        ("f4", None, [np.nan, 0.0, np.inf], [np.nan, -0.0, np.inf], None),
        (
            "f4",
            None,
            [np.nan, 1, 1],
            [1, np.inf, 1],
            (2, 3, None, None, ("number", "infinity", 1), ("NaN", "number", 1)),
        ),
        ("f4", None, [9.96921e36, 1], [1, 1.5], (2, 2, 0.5, (1,), ("fill", "number", 1))),
        ("f4", -999.9, [1, 1, -999.9], [-999.9, 3, -999.9], (2, 3, 2, (1,), ("number", "fill", 1))),
        (
            "f4",
            -9,
            [1, 2, 3, -9, 5, np.nan],
            [np.nan, np.nan, -9, np.nan, 6, np.nan],
            (5, 6, 1, (4,), ("number", "fill", 1), ("number", "NaN", 2), ("fill", "NaN", 1)),
        ),
        ("f4", np.nan, [1], [np.nan], (1, 1, None, None, ("number", "NaN", 1))),
        ("f8", None, [-1.7e308], [1.7e308], (1, 1)),
        ("i1", None, [-128, 0], [127, 1], (2, 2, 255, (0,))),
        ("u2", None, [5, 65535], [3, 0], (2, 2, 2, (0,), ("fill", "number", 1))),
        ("i8", None, [2**62], [2**62 + 1], (1, 1, 1, (0,))),
        ("i8", None, [-(2**63)], [2**63 - 1], (1, 1, 2.0**64, (0,))),
        ("S1", None, ["a", "b"], ["a", "c"], (1, 2)),
        ("U3", None, ["one", "two"], ["one", "2"], (1, 2)),
        ("f8", None, 1, 3, (1, 1, 2, ())),
    ],
)
def test_differences_are_counted_and_measured(old, new, dtype, fill, before, after, expected):
    store(old, np.array(before, dtype), fill_value=fill)
    store(new, np.array(after, dtype), fill_value=fill)
    assert compare(old, new) == ([changed(*expected)] if expected else [])


def test_value_that_is_declared_fill_differs(old, new):
    store(old, np.int16([1, -9]), zlib=True)
    store(new, np.int16([1, -9]), zlib=True, fill_value=-9)
    assert compare(old, new) == [
        Change("attribute", "v:_FillValue", None, "-9"),
        changed(1, 2, None, None, ("number", "fill", 1)),
    ]


def test_compounds_are_compared_member_by_member(old, new):
    def table(path, rows, last="b"):
        dtype = np.dtype([("a", "i2"), (last, "f4", (2,))], align=True)
        with netCDF4.Dataset(path, "w") as root:
            root.createDimension("x", 3)
            root.createVariable("v", root.createCompoundType(dtype, "row"), ("x",))[:] = np.array(rows, dtype)

    table(old, [(1, (np.nan, 1)), (1, (1, 1)), (1, (1, 1))])
    table(new, [(1, (np.nan, 1)), (2, (1, 1)), (2, (1, 5))])
    assert compare(old, new) == [changed(2, 3, 4, (2,))]
    table(new, [(1, (1, 1)), (2, (np.nan, np.nan)), (1, (1, 1))])
    assert compare(old, new) == [changed(2, 3, None, None, ("number", "NaN", 1), ("NaN", "number", 1))]
    table(new, [(1, (1, 1))] * 3, last="c")
    assert [change.kind for change in compare(old, new)] == ["type"]


STORAGES = st.one_of(
    st.just({"form": "NETCDF3_64BIT_OFFSET"}),
    st.just({}),
    st.fixed_dictionaries(
        {"zlib": st.booleans(), "chunksizes": st.tuples(*(st.sampled_from([1, 2, 7, 20]),) * 3)}
    ),
)


@settings(max_examples=25)
@given(STORAGES, STORAGES, st.booleans(), st.lists(st.tuples(*(st.integers(0, 19),) * 3), max_size=4))
def test_storage_does_not_matter(old, new, first, second, is_alike, places):
    values = np.arange(8000, dtype="f4").reshape(20, 20, 20)
    store(old, values, **first)
    for place in set(places):
        values[place] += 2
    store(new, values, **(first if is_alike else second))
    assert compare(old, new) == ([changed(len(set(places)), 8000, 2, min(places))] if places else [])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second"),
    [((1900, 1900), (1900, 1900)), ((1900, 1900), (100, 100)), ((2600, 10), (10, 2600))],
    ids=["huge", "huge and small", "crosswise"],
)
def test_chunks_that_cannot_be_held_together_are_compared(old, new, first, second):
    values = np.add.outer(np.arange(2600.0), np.arange(2600.0))
    store(old, values, zlib=True, chunksizes=first)
    values[0, 0] += 1
    values[2599, 1901] -= 3
    store(new, values, zlib=True, chunksizes=second)
    assert compare(old, new) == [changed(2, 2600**2, 3, (2599, 1901))]


@pytest.mark.slow
def test_unwritten_space_is_counted_but_not_walked(old, new):
    def sparse(path, column, fill):
        with netCDF4.Dataset(path, "w") as root:
            root.createDimension("x", 10**7)
            options = {"zlib": True, "chunksizes": (10, 10), "fill_value": fill}
            root.createVariable("v", "f4", ("x", "x"), **options)[5, column] = 1
            root.createVariable("s", str, ("x", "x"), chunksizes=(10, 10))[5, column] = "one"

    sparse(old, 0, -1)
    sparse(new, 10**6, -1)
    assert compare(old, new) == [
        changed(2, 10**14, subject="s"),
        changed(2, 10**14, None, None, ("number", "fill", 1), ("fill", "number", 1)),
    ]
    sparse(new, 0, -2)
    assert compare(old, new)[1:] == [changed(10**14 - 1, 10**14, None, None, ("fill", "fill", 10**14 - 1))]


def test_records_that_a_variable_lacks_are_fill(old, new):
    for path, values in (old, [1]), (new, [2, 5]):
        with netCDF4.Dataset(path, "w") as root:
            root.createDimension("t", None)
            root.createVariable("v", "f4", ("t",))[:] = values
            root.createVariable("t", "f4", ("t",))[:] = [1, 2, 3]
    assert compare(old, new) == [changed(2, 3, 1, (0,), ("fill", "number", 1))]


@pytest.mark.parametrize("libver", ["earliest", "latest"])
@pytest.mark.parametrize("at", [(0, 0, 7), (0, 900, 7), (2500, 0, 0), (2500, 90, 7), (2500, 8900, 999)])
def test_unlimited_dimension_need_not_come_first(old, new, libver, at):
    for path, value in (old, 1), (new, 4):
        with h5py.File(path, "w", libver=libver) as file:
            options = {"maxshape": (3000, None, 1000), "chunks": (50, 50, 50), "compression": "gzip"}
            file.create_dataset("v", (2600, 9000, 1000), "u1", **options)[at] = value
    assert compare(old, new) == [changed(1, 2600 * 9000 * 1000, 3, at)]


def test_damaged_file_is_named(old, new):
    store(old, np.arange(9999.0), zlib=True)
    content = bytearray(old.read_bytes())
    content[-100] ^= 1
    new.write_bytes(content)
    with pytest.raises(InputError, match=r"^new: variable v cannot be read"):
        compare(old, new)
