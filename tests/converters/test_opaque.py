import gzip
from datetime import UTC, datetime

import pytest

from auxstage.converters.admission.identity import has_informative_name
from tests.converters.admitting import Admitter, zipped
from tests.forecast_files import profile

PACK = """
name = "LIMB1"
modes = ["A"]
[types.ORBIT]
format = "opaque"
names = ["orbit_{start:%Y%j}_v*.dat", "o{start:%y%m%d%H}-{stop:%y%m%d%H}.{generated:%Y-%m-%d}"]
valid_for = "1d"
[types.GAIN]
format = "key-value"
names = ["gain?_{start:%Y%m}.ini", "*.both"]
[types.AUX_KEYDAT]
format = "opaque"
names = ["*.both"]
"""
BYTES = b"\0\1\2\xff"


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


@pytest.fixture(scope="module")
def admitter(tmp_path_factory):
    return Admitter(tmp_path_factory.mktemp("opaque"), PACK)


def facts(file):
    return file.name, file.type, file.validity_start, file.validity_stop


def test_a_name_pattern_gives_type_and_validity_and_the_name_stays(admitter):
    name = "orbit_2024061_v2.dat"
    for delivered in (
        (name, BYTES),
        (f"{name}.gz", gzip.compress(BYTES)),
        ("all.zip", zipped(**{name: BYTES})),
    ):
        file = admitter.file(*delivered)
        assert facts(file) == (name, "ORBIT", utc("2024-03-01"), utc("2024-03-02"))
        assert file.path.read_bytes() == BYTES
    file = admitter.file("O24030106-24030118.2024-03-05", BYTES)
    assert (file.validity_stop, file.generated_at) == (utc("2024-03-01T18"), utc("2024-03-05"))
    assert has_informative_name(name, admitter.types)
    assert not has_informative_name("orbit.dat", admitter.types)


def test_a_pattern_also_names_a_format_that_is_checked(admitter):
    assert facts(admitter.file("gainA_202403.ini", b"a = 1\n"))[:3] == (
        "gainA_202403.ini",
        "GAIN",
        utc("2024-03-01"),
    )
    assert "line 1" in admitter.refusal("gainA_202403.ini", b"no setting\n")


@pytest.mark.parametrize("content", [BYTES, b"text\n", profile(), zipped(a=b"1", b=b"2")], ids=range(4))
def test_a_delivery_says_what_a_file_is_and_its_bytes_stay_whatever_they_are(admitter, content):
    claims = {"validity_start": utc("1995-06-28"), "generated_at": utc("2004-01-01")}
    file = admitter.file("key data.v8", content, mission="GOME", type="AUX_KEYDAT", **claims)
    assert file.name == "GOME_OPER_AUX_KEYDAT_19950628T000000_99999999T999999_20040101T000000.v8"
    assert file.path.read_bytes() == content
    assert facts(admitter.file(file.name, content)) == facts(file)


def test_doubt_is_refused(admitter):
    assert "does not exist" in admitter.refusal("orbit_2023366_v1.dat", BYTES)
    assert "its name has 20240301T000000" in admitter.refusal(
        "orbit_2024061_v1.dat", BYTES, validity_start=utc("2024-01-01")
    )
    assert "fits GAIN of LIMB1 and AUX_KEYDAT of LIMB1" in admitter.refusal("a.both", BYTES)
    assert admitter.file("a.both", BYTES, mission="LIMB1", type="AUX_KEYDAT").name == "a.both"
    assert "GOME and LIMB1. Say which with --mission" in admitter.refusal("key", BYTES, type="AUX_KEYDAT")
    assert "HTML page" in admitter.refusal("orbit_2024061_v1.dat", b"<!DOCTYPE html><p>Sign in")
    assert "empty" in admitter.refusal("orbit_2024061_v1.dat", b"")
    assert "no type of GOME" in admitter.refusal("forecast", profile(), mission="GOME")


def test_a_dynamic_file_without_a_validity_warns(admitter):
    assert "open end" in admitter.admit("plain", BYTES, type="ORBIT").warnings[0]


def test_a_name_that_fits_but_is_no_safe_file_name_is_replaced(admitter):
    assert admitter.file("orbit_2024061_v<&> $x.dat", BYTES).name.startswith(
        "LIMB1_OPER_ORBIT_20240301T000000"
    )
