"""Which messages are the wanted fields, and whose forecast they are."""

import netCDF4
import numpy as np
import pytest

from auxstage.converters import InputError, Options, convert
from auxstage.converters.grib.headers import PARAMETERS
from auxstage.converters.samples.grib import message, wave
from tests.forecast_files import RUN, Q, T, assert_holds, changed, key_of, read


def field(value, parameter=141, edition=2, step=3, level=None, **keys):
    return message(parameter, RUN, step, value + 0 * wave(0), edition=edition, level=level, keys=keys)


def origin_of(file):
    with netCDF4.Dataset(file.path) as dataset:
        keys = ("centre", "class", "stream", "expver")
        return "/".join(getattr(dataset, f"origin_{key}", "*") for key in keys)


@pytest.mark.parametrize("edition", [1, 2])
@pytest.mark.parametrize(
    ("keys", "origin"),
    [
        ({}, "ecmf/od/oper/0001"),
        ({"marsStream": "scda"}, "ecmf/od/scda/0001"),
        ({"expver": "0079"}, "ecmf/od/oper/0079"),
        ({"marsClass": "rd", "expver": "h6mv"}, "ecmf/rd/oper/h6mv"),
        ({"deleteLocalDefinition": 1}, "ecmf/*/*/*"),
    ],
)
def test_origin_is_in_the_files_attributes_and_details(write, out, edition, keys, origin):
    status = {"productionStatusOfProcessedData": 0} if edition == 2 else {}
    made = convert(write(changed(field(1e5, 134, edition), **status, **keys)), out)
    assert origin_of(made.files[0]) == made.files[0].details["origin"] == origin
    assert any("not operational" in warning for warning in made.warnings) == ("expver" in keys)


def test_grib_2_without_mars_keys_still_shows_a_test(write, out):
    content = changed(field(1e5, 134), deleteLocalDefinition=1, productionStatusOfProcessedData=1)
    (part,) = convert(write(content), out, Options(parts=True)).files
    assert (origin_of(part), part.file_class) == ("ecmf/te/*/*", "TEST")


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("taken", "other"),
    [
        ({}, {"expver": "0079"}),
        ({}, {"marsClass": "ea"}),
        ({"marsClass": "ea"}, {"marsClass": "ea", "expver": "0005"}),
    ],
)
def test_of_two_origins_the_better_is_taken_in_either_order(write, out, order, taken, other):
    contents = [field(0.25, edition=1, **taken), field(0.5, edition=1, **other) + field(1, 31, 1, **other)]
    made = convert(write(b"".join(contents[::order])), out)
    (file,) = made.files
    assert_holds(file.path, contents[0], "sd")
    assert "ci" not in read(file.path)
    assert f"Took {origin_of(file)}, and left out fields of ecmf/" in made.warnings[0]


def test_origin_can_be_chosen(write, out):
    preliminary = field(0.5, edition=1, marsClass="ea", expver="0005")
    path = write(preliminary + field(0.25, edition=1))
    assert_holds(convert(path, out, Options(origin="ecmf/ea/*/5")).files[0].path, preliminary, "sd")
    with pytest.raises(InputError, match=r"the origin kwbc.* only ecmf/ea/oper/0005 and ecmf/od"):
        convert(path, out, Options(origin="kwbc"))


def test_parts_of_two_origins_are_kept_apart(write, out):
    contents = {"OFFL": field(0.25), "TEST": field(0.5, expver="0079")}
    parts = convert(write(b"".join(contents.values())), out, Options(parts=True)).files
    assert sorted(part.file_class for part in parts) == list(contents)
    for part in parts:
        assert_holds(part.path, contents[part.file_class], "sd")


ON_SNOW = {"typeOfLevel": "snowLayer", "topLevel": 1, "bottomLevel": 2}
LOOK_ALIKES = [
    (228141, ON_SNOW),
    (141, ON_SNOW),
    (33, ON_SNOW),
    (33, {"typeOfLevel": "snow"}),
    (32, ON_SNOW),
    (228032, {"typeOfLevel": "iceTopOnWater"}),
    (243, {"typeOfLevel": "nominalTop"}),
    (260509, {"typeOfLevel": "nominalTop"}),
    (188, {"typeOfLevel": "hybrid", "level": 50}),
    (3075, {"typeOfLevel": "hybrid", "level": 50}),
]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("parameter", "keys"), LOOK_ALIKES)
def test_same_parameter_on_another_level_never_replaces_the_field(write, out, parameter, keys, order):
    variable, divisor = PARAMETERS[parameter]
    true, other = field(0.5 * divisor, parameter), changed(field(0.25 * divisor, parameter), **keys)
    assert key_of(other, "paramId") == key_of(true, "paramId")
    made = convert(write(b"".join([true, other][::order])), out)
    assert np.unique(read(made.files[0].path)[variable]) == [0.5]
    assert f"no layout holds: {variable} on " in made.warnings[0]


@pytest.mark.parametrize("parameter", PARAMETERS)
def test_no_wanted_parameter_is_replaced_by_its_increment_or_spread(write, out, parameter):
    variable, divisor = PARAMETERS[parameter]
    level = 137 if parameter in (T, Q) else None
    true, other = (field(value * divisor, parameter, level=level) for value in (0.5, 0.25))
    others = [changed(other, marsType=kind) for kind in ("4i", "ef", "fcstdev")]
    (part,) = convert(write(b"".join([true, *others])), out, Options(parts=True)).files
    np.testing.assert_allclose(read(part.path)[variable], 0.5, rtol=1e-6)


@pytest.mark.parametrize("parameter", [3066, 174, 152, 167, 228246, 131, 164, 151])
def test_parameter_of_a_like_name_is_skipped(write, out, parameter):
    made = convert(write(field(0.5) + field(0.25, parameter)), out)
    assert f"(paramId {parameter})" in made.warnings[0]
    assert np.unique(read(made.files[0].path)["sd"]) == [0.5]
