import struct

import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

from auxstage.converters import InputError, convert
from auxstage.converters.samples.grib import message, wave
from tests.forecast_files import (
    FILL,
    RUN,
    assert_holds,
    assert_same_bits,
    changed,
    decoded,
    geopotential,
    key_of,
    profile,
    read,
    surface,
)


@pytest.mark.parametrize(
    ("edition", "packing", "bits"),
    [
        (1, "grid_simple", 16),
        (1, "grid_simple", 11),
        (1, "grid_second_order", 16),
        (2, "grid_simple", 16),
        (2, "grid_simple", 24),
        (2, "grid_ccsds", 16),
        (2, "grid_second_order", 12),
        (2, "grid_ieee", 32),
    ],
)
def test_every_packing_gives_the_values_of_eccodes(write, out, edition, packing, bits):
    simple = message(165, RUN, 3, 12 * wave(1), edition=edition, keys={"bitsPerValue": bits})
    content = changed(simple, packingType=packing)
    assert key_of(content, "packingType")[0] == packing
    assert_holds(convert(write(content), out).files[0].path, content, "u10")


@settings(max_examples=60)
@given(
    reference=st.floats(-(2.0**90), 2.0**90, width=32),
    exponent=st.integers(-126, 100) | st.integers(-30, 5),
    seed=st.integers(0, 2**32 - 1),
)
def test_16_bit_fields_match_eccodes_for_any_scale(write, out, reference, exponent, seed):
    content = bytearray(profile())
    representation, data = (int(key_of(bytes(content), f"offsetSection{n}")[0]) for n in (5, 7))
    struct.pack_into(">fH", content, representation + 11, reference, abs(exponent) | (exponent < 0) << 15)
    content[data + 5 : -4] = np.random.default_rng(seed).bytes(len(content) - 9 - data)
    assert_holds(convert(write(content), out).files[0].path, bytes(content))


@pytest.mark.slow
@settings(max_examples=60)
@given(reference=st.integers(0, 2**32 - 1), exponent=st.integers(-40, 10), seed=st.integers(0, 2**32 - 1))
def test_16_bit_fields_of_grib_1_match_eccodes_for_any_scale(write, out, reference, exponent, seed):
    content = bytearray(surface(parameters=[134]))
    data = int(key_of(bytes(content), "offsetSection4")[0])
    # An IBM float between 16 ** -32 and 16 ** 31, of either sign.
    reference = reference & 0xBFFFFFFF if reference >> 29 & 1 else reference | 0x40000000
    struct.pack_into(">HI", content, data + 4, abs(exponent) | (exponent < 0) << 15, reference)
    content[data + 11 : data + 12011] = np.random.default_rng(seed).bytes(12000)
    assert_holds(convert(write(content), out).files[0].path, bytes(content), "sp")


@pytest.mark.slow
@settings(max_examples=100)
@given(
    packing=st.sampled_from(["grid_ccsds", "grid_simple"]),
    bits=st.sampled_from([7, 12, 16, 24, 25, 30]),
    reference=st.floats(-(2.0**90), 2.0**90, width=32) | st.floats(-400, 400, width=32),
    exponent=st.integers(-140, 90) | st.integers(-30, 5),
)
def test_other_widths_and_ccsds_match_eccodes_for_any_scale(write, out, packing, bits, reference, exponent):
    content = bytearray(changed(profile(keys={"bitsPerValue": bits}), packingType=packing))
    representation = int(key_of(bytes(content), "offsetSection5")[0])
    struct.pack_into(">fH", content, representation + 11, reference, abs(exponent) | (exponent < 0) << 15)
    assert key_of(bytes(content), "bitsPerValue")[0] == bits
    assert_holds(convert(write(content), out).files[0].path, bytes(content))


def test_bitmap_that_disagrees_with_the_values_is_refused(write, out):
    content = bytearray(message(31, RUN, 3, np.where(wave(0) < -0.5, np.nan, wave(0))))
    content[int(key_of(bytes(content), "offsetSection6")[0]) + 6] ^= 0x80
    with pytest.raises(InputError, match="damaged"):
        convert(write(content), out)


@pytest.mark.parametrize("packing", ["grid_simple", "grid_ccsds"])
def test_decimal_scale_is_applied(write, out, packing):
    content = profile(keys={"packingType": packing, "decimalScaleFactor": 2})
    assert_holds(convert(write(content), out).files[0].path, content)


@pytest.mark.parametrize("edition", [1, 2])
def test_constant_field_has_its_value_everywhere(write, out, edition):
    content = message(31, RUN, 3, np.full_like(wave(0), 0.25), edition=edition)
    assert set(read(convert(write(content), out).files[0].path)["ci"].flat) == {0.25}


def test_field_of_several_chunks_keeps_every_point(write, out):
    content = profile(levels=(1, 137), order=400) + profile(levels=(60,), order=400, keys={"bitsPerValue": 9})
    assert_holds(convert(write(content), out).files[0].path, content)


@pytest.mark.parametrize("edition", [1, 2])
def test_missing_points_are_fill_and_a_true_9999_stays(write, out, edition):
    values = np.resize([9999.0, np.nan, 9990.0, 10000.0], len(wave(0)))
    (made,) = convert(write(message(134, RUN, 3, values, edition=edition)), out).files
    assert read(made.path)["sp"][0, :4].tolist() == [9999, FILL, 9990, 10000]
    with xarray.open_dataset(made.path) as dataset:
        np.testing.assert_array_equal(dataset["sp"][0], values)


@pytest.mark.parametrize(
    ("variable", "parameter", "stored", "expected"),
    [
        ("sd", 228141, 250.0, 0.25),
        ("asn", 228032, 85.0, 0.85),
        ("hcc", 3075, 50.0, 0.5),
        ("fal", 260509, 6.0, 0.06),
        ("tco3", 260132, 300.0, 300 / 46698.05),
    ],
)
def test_grib_2_surface_fields_come_in_the_layouts_units(write, out, variable, parameter, stored, expected):
    values = np.resize([stored, np.nan, 0.0], len(wave(0)))
    content = message(parameter, RUN, 3, values)
    assert decoded(content)[0].parameter == parameter
    held = read(convert(write(content), out).files[0].path)[variable]
    assert held[0, :3].tolist() == [np.float32(expected), FILL, 0]


@pytest.mark.parametrize("parameter", [3066, 174])
def test_look_alike_parameter_is_skipped_with_a_warning(write, out, parameter):
    look_alike = message(parameter, RUN, 3, wave(0) + 1, edition=2 if parameter == 3066 else 1)
    made = convert(write(surface(parameters=[134]) + look_alike), out)
    assert not {"sd", "fal"} & set(read(made.files[0].path))
    assert any(f"paramId {parameter}" in warning for warning in made.warnings)


@pytest.mark.parametrize("level", [None, 1])
def test_z_is_in_metres_and_adds_no_step(write, out, level):
    z = geopotential(level=level)
    held = read(convert([write(surface(6), "a"), write(z, "b")], out).files[0].path)
    assert held["time"].tolist() == [6]
    assert_same_bits(held["z"], (decoded(z)[0].exact / 9.80665).astype(np.float32))


def test_values_beyond_float32_are_refused(write, out):
    content = bytearray(profile())
    struct.pack_into(">H", content, int(key_of(bytes(content), "offsetSection5")[0]) + 15, 300)
    with pytest.raises(InputError, match=r"offset 0 is damaged.*not finite"):
        convert(write(content), out)
