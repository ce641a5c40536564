import gzip
import random
import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import pytest

from auxstage.converters import InputError, Source, admission
from auxstage.converters.admission.terms import AdmissionOptions
from auxstage.converters.formats import is_whole
from tests.converters.admitting import Admitter, zipped
from tests.described_files import BLANK_TIME, envisat, envisat_name
from tests.forecast_files import profile

NAME, ORBIT = envisat("DOR_VOR_AX")
MARCH, APRIL = datetime(2008, 3, 1, tzinfo=UTC), datetime(2008, 4, 1, tzinfo=UTC)
SETTINGS = (
    b'<?xml version="1.0"?>\n<!DOCTYPE settings SYSTEM "settings.dtd">\n<settings><a>1</a></settings>\n'
)


@pytest.fixture(scope="module")
def admitter(tmp_path_factory):
    return Admitter(tmp_path_factory.mktemp("envisat"))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        (NAME, ORBIT),
        (f"{NAME}.txt", ORBIT),
        (f"{NAME.lower()} (1)", ORBIT),
        ("download", ORBIT),
        (f"{NAME}.gz", gzip.compress(ORBIT)),
        (f"{NAME}.zip", zipped(**{f"folder/{NAME}.txt": ORBIT})),
    ],
    ids=range(6),
)
def test_a_file_is_the_same_however_it_is_named_or_packed(admitter, name, content):
    file = admitter.file(name, content)
    assert (file.name, file.mission, file.type) == (NAME, "MIPAS", "DOR_VOR_AX")
    assert (file.validity_start, file.validity_stop) == (MARCH, APRIL)
    assert (file.generated_at, file.path.read_bytes()) == (datetime(2008, 2, 1, tzinfo=UTC), ORBIT)


def with_field(key, value, content=ORBIT):
    def padded(match):
        return match[1] + value.encode().rjust(len(match[2]), b"0")

    return re.sub(rb"(\n%s=[+\"]?)([^<\"\n]*)" % key.encode(), padded, content, count=1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (ORBIT[:-1], "truncated: it has 2,189 bytes, but its header's TOT_SIZE is 2,190"),
        (ORBIT + b"\n", "too long"),
        (ORBIT[:700], "ends after 700 bytes"),
        (ORBIT[:30], "DOR_VOR_AX is an Envisat file, but this file is text"),
        (ORBIT.replace(b"\n", b"\r\n"), "text-mode transfer"),
        (ORBIT.replace(b"\n", b"\r"), "text-mode transfer"),
        (ORBIT.replace(b"\r\n", b"\n"), "TOT_SIZE"),
        (b"\xef\xbb\xbf" + ORBIT, "byte order mark"),
        (ORBIT.replace(b"PHASE=X", b"PHASE\0X"), "main header is damaged: line 13"),
        (ORBIT.replace(b"TOT_SIZE", b"TOT_SIZF"), "has no TOT_SIZE"),
        (ORBIT.replace(b"01-MAR", b"32-MAR"), "SENSING_START is '32-MAR-2008"),
        (ORBIT.replace(b"01-APR-2008", b"01-APR-2007"), "stops before it starts"),
        (with_field("SPH_SIZE", "9999999999"), "SPH_SIZE is 9,999,999,999"),
        (with_field("SPH_SIZE", "937"), "specific header is damaged"),
        (with_field("NUM_DSD", "9999999999"), "NUM_DSD"),
        (with_field("DSD_SIZE", "0"), "DSD_SIZE is 0"),
        (with_field("DS_SIZE", "6"), "DATA lies at bytes 2,185 to 2,191, outside"),
        (with_field("DS_OFFSET", "5"), "outside"),
        (with_field("DS_OFFSET", "x"), "descriptor 1 is damaged: DS_OFFSET"),
        (with_field("NUM_DSR", "2"), "not 2 records of 5"),
        (envisat("DOR_VOR_AX", name="../../etc/passwd")[1], "which is no name"),
        (envisat("DOR_POR_AX")[1], "named as DOR_VOR_AX, but calls itself DOR_POR_AX"),
        (envisat("DOR_VOR_AX", stop="2008-05-01")[1], "calls itself DOR_VOR_AXVIEC20080201_000000_20080301"),
        (b"<html>Not found</html>", "HTML page"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damage_is_refused_with_its_cause(admitter, content, cause):
    assert cause in admitter.refusal(NAME, content)


def test_no_change_to_a_header_gives_another_error_than_a_refusal(admitter):
    rng = random.Random(7)
    for _ in range(400):
        damaged = bytearray(ORBIT)
        damaged[rng.randrange(len(ORBIT) - 5)] = rng.choice(b'\0\n "+-09=A\xff')
        with suppress(InputError):
            assert admitter.file(NAME, damaged).name.upper() == NAME


def test_unused_sensing_times_leave_the_validity_to_the_true_name(admitter):
    file = admitter.file(
        "plain", with_field("SENSING_STOP", BLANK_TIME, with_field("SENSING_START", BLANK_TIME))
    )
    assert (file.validity_start, file.validity_stop) == (MARCH, APRIL)


def test_sensing_times_go_before_those_of_the_name(admitter):
    admitted = admitter.admit(NAME, envisat("DOR_VOR_AX", stop="2008-03-15", name=NAME)[1])
    assert admitted.bundles[0].files[0].validity_stop == MARCH.replace(day=15)
    assert "another validity" in admitted.warnings[0]


def test_a_level_0_name_leaves_the_generation_time_to_the_header(admitter):
    name = "DOR_NAV_0PNPDK20080301_000000_000060372066_00123_31388_0000.N1"
    file = admitter.file(*envisat("DOR_NAV_0P", made="2008-04-02", name=name))
    assert (file.name, file.type, file.generated_at) == (name, "DOR_NAV_0P", APRIL.replace(day=2))


def test_a_delivery_cannot_contradict_the_header(admitter):
    assert "its content gives DOR_VOR_AX" in admitter.refusal("plain", ORBIT, type="DOR_POR_AX")
    assert "its content gives 20080301T000000" in admitter.refusal("plain", ORBIT, validity_start=APRIL)
    assert "type of MIPAS, not of GOME" in admitter.refusal("plain", ORBIT, mission="GOME")
    assert "declare it in a pack" in admitter.refusal(*envisat("MER_RAC_AX"))


def test_data_set_names_are_held_against_the_type_and_may_be_overruled(admitter):
    gain = {"MIPAS_GAIN_VECTORS": b"1", "MIPAS_GAIN_STATISTICS": b"2"}
    assert not admitter.admit(*envisat("MIP_CG1_AX", gain | {"ONE MORE": b"3"})).warnings
    assert "lacks the data set MIPAS_OFFSET_VECTORS" in admitter.refusal(*envisat("MIP_CO1_AX", gain))
    assert admitter.admit(*envisat("MIP_CO1_AX", gain), force=True).overruled
    assert "none of its type's" in admitter.refusal(*envisat("SCI_CL2_AX", gain))
    (warning,) = admitter.admit(*envisat("SCI_CL2_AX", {"ISCCP_DATA_BASE": b"1", "NEW": b"2"})).warnings
    assert "not known to hold NEW" in warning


def test_the_initialisation_files_xml_may_be_padded_and_name_a_dtd(admitter):
    assert (
        admitter.file(*envisat("SCI_IN__AX", {"STATIC_PARAM": SETTINGS.ljust(60_000, b"\0")})).type
        == "SCI_IN__AX"
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SETTINGS.replace(b"</a>", b""), "mismatched tag at line 3"),
        (SETTINGS.replace(b">1<", b">&outside;<"), "entity 'outside'"),
        (b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entity 'b'"),
        (b"\0" * 10, "not well formed"),
    ],
)
def test_the_initialisation_files_xml_must_be_sound_even_if_forced(admitter, text, cause):
    assert cause in admitter.refusal(*envisat("SCI_IN__AX", {"STATIC_PARAM": text}), force=True)


def test_ecmwf_files_are_kept_whether_wrapped_or_bare(admitter):
    name, grib = envisat_name("AUX_ECA_AX"), profile()
    wrapped = envisat("AUX_ECA_AX", {"GRIB": grib})[1]
    for content in (grib, wrapped):
        for delivered in ((name, content), (f"{name}.zip", zipped(**{name: content}))):
            file = admitter.file(*delivered, type="AUX_ECA_AX")
            assert (file.name, file.validity_start, file.path.read_bytes()) == (name, MARCH, content)


def bytes_read():
    return int(re.search(r"rchar: (\d+)", Path("/proc/thread-self/io").read_text())[1])


@pytest.mark.skipif(not Path("/proc/thread-self/io").exists(), reason="the system does not count reads")
@pytest.mark.parametrize("size", [20_000, 3_000_000])
def test_certifying_reads_a_file_once(admitter, write, out, size):
    """All of this one is XML, so all of it must be read."""
    name, content = envisat("SCI_IN__AX", {"STATIC_PARAM": b"<a>%s</a>" % (b"x" * size)})
    path = write(content, name)
    out.mkdir()
    admitter.admit(name, content)
    before = bytes_read()
    admission.check(path, out, AdmissionOptions(types=admitter.types))
    # The 128 bytes by which it is recognised, and the counter's own text.
    assert 0 <= bytes_read() - before - len(content) < 400


def test_only_a_whole_file_is_taken_from_the_inbox_at_once(write):
    assert (is_whole(write(ORBIT, "a")), is_whole(write(ORBIT[:-1], "b"))) == (True, False)


def test_a_comparison_names_the_fields_and_data_sets_that_differ(admitter, write):
    old = write(envisat("SCI_KEY_AX", {"ETA": b"1", "ZETA": b"2"})[1], "old")
    new = write(envisat("SCI_KEY_AX", {"ETA": b"1", "ZETA": b"3"}, stop="2009-01-01")[1], "new")
    (declared,) = (it for it in admitter.types if it.name == "SCI_KEY_AX")
    changes = admission.compare(Source.of(old), Source.of(new), declared)
    assert [change.subject for change in changes] == ["PRODUCT", "SENSING_STOP", "data set ZETA"]
