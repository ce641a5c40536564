import gzip
from datetime import UTC, datetime

import pytest

from tests.converters.admitting import Admitter, zipped
from tests.described_files import SCENARIO, explorer, explorer_header
from tests.forecast_files import profile

NAME, WHOLE = f"{SCENARIO}.EOF", explorer()
START = datetime(2017, 10, 13, 10, 49, 28, tzinfo=UTC)
OTHER = SCENARIO.replace("S5P", "S1A")
ROOT = b"<Earth_Explorer_File>"


@pytest.fixture(scope="module")
def admitter(tmp_path_factory):
    return Admitter(tmp_path_factory.mktemp("explorer"))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        (NAME, WHOLE),
        (f"{NAME}.txt", WHOLE.replace(b"\n", b"\r\n")),
        (f"{SCENARIO} (1).EOF", b"\xef\xbb\xbf" + WHOLE),
        ("download", WHOLE.decode().encode("utf-16")),
        (f"{NAME}.gz", gzip.compress(WHOLE)),
        (f"{NAME}.zip", zipped(**{NAME: WHOLE})),
        (NAME, WHOLE.replace(b"Explorer", b"Observation")),
        (NAME, WHOLE.replace(ROOT, b'<!-- <a> --><Earth_Explorer_File xmlns="http://eop-cfi.esa.int/CFI">')),
        (NAME, WHOLE.replace(b"Earth_Explorer_File", b"ee:Earth_Explorer_File")),
        (NAME, WHOLE.replace(b">OPER<", b">Routine Operations<").replace(b">UTC=", b">\n  UTC=")),
        (NAME, WHOLE.replace(SCENARIO.encode(), b"A label")),
    ],
    ids=range(11),
)
def test_a_file_is_the_same_however_it_is_saved(admitter, name, content):
    file = admitter.file(name, content)
    assert (file.name, file.mission, file.type, file.file_class) == (NAME, "S5P", "MPL_ORBSCT", "OPER")
    assert (file.validity_start, file.validity_stop.year) == (START, 9999)
    assert file.generated_at == datetime(2018, 4, 12, 11, 11, 54, tzinfo=UTC)


def declaring(subset, text=b"&a;"):
    return WHOLE.replace(ROOT, b"<!DOCTYPE Earth_Explorer_File [%s]>%s%s" % (subset, ROOT, text))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (WHOLE[:-30], "not well formed"),
        (declaring(b'<!ENTITY a "b">'), "entities are refused"),
        (declaring(b'<!ENTITY a SYSTEM "notes.txt">'), "entities are refused"),
        (declaring(b'<!ENTITY % a "b">', b""), "entities are refused"),
        (WHOLE.replace(b"<Data_Block/>", b"<a>" * 300 + b"</a>" * 300), "nested more than 200"),
        (WHOLE.replace(b"<Data_Block/>", b""), "no Data_Block"),
        (WHOLE.replace(b'"1.0"', b'"1.0" encoding="unheard-of"'), "encoding"),
        (WHOLE.replace(b"Validity_Stop", b"Validity_End"), "has no Validity_Stop"),
        (WHOLE.replace(b"UTC=2017-10", b"UTC=2017-13"), "Validity_Start is 'UTC=2017-13"),
        (WHOLE.replace(b"UTC=2017", b"TAI=2017"), "not a time such as UTC="),
        (
            WHOLE.replace(b">MPL_ORBSCT", b">MPL_ORBPRE"),
            "named as MPL_ORBSCT, but its File_Type is MPL_ORBPRE",
        ),
        (WHOLE.replace(b">OPER<", b">TEST<"), "named as class OPER, but its File_Class is TEST"),
        (explorer_header(), "Deliver it with its .DBL"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damage_is_refused_with_its_cause(admitter, content, cause):
    assert cause in admitter.refusal(NAME, content, force=True)


def test_another_satellites_file_of_the_same_type_never_passes_for_ours(admitter, tmp_path):
    content = explorer(OTHER, "SENTINEL 1A")
    for name in (f"{OTHER}.EOF", NAME, "plain"):
        assert "is of SENTINEL 1A or S1A" in admitter.refusal(name, content)
    assert "not of S5P" in admitter.refusal("plain", content, mission="S5P")
    both = Admitter(tmp_path, 'name = "S1"\nmodes = ["A"]\naliases = ["S1A"]\nopaque_types = ["MPL_ORBSCT"]')
    assert [both.file("plain", it).mission for it in (content, WHOLE)] == ["S1", "S5P"]


@pytest.mark.parametrize(
    "block", [b"\0\1\2", profile(), gzip.compress(b"a"), zipped(a=b"b"), WHOLE], ids=range(5)
)
def test_a_header_and_its_data_block_are_one_product_whatever_the_block_holds(admitter, block):
    members = {f"{SCENARIO}.DBL": block, f"{SCENARIO}.hdr": explorer_header()}
    (bundle,) = admitter.admit(f"{SCENARIO}.zip", zipped(**members)).bundles
    assert (bundle.name, bundle.claims.validity_start) == (SCENARIO, START)
    assert {file.name: file.path.read_bytes() for file in bundle.files} == {
        f"{SCENARIO}.DBL": block,
        f"{SCENARIO}.HDR": explorer_header(),
    }


def test_a_data_block_needs_its_header_and_some_bytes(admitter):
    assert "without a sound .HDR" in admitter.refusal(f"{SCENARIO}.DBL", b"\0\1\2")
    members = {f"{SCENARIO}.DBL": b"", f"{SCENARIO}.HDR": explorer_header()}
    assert ".DBL: the file is empty" in admitter.refusal("pair.zip", zipped(**members))
