import gzip
import hashlib
import json
import pickle

import pytest

from auxstage.converters import InputError, convert
from tests.converters.admitting import Admitter, zipped
from tests.forecast_files import assert_holds, profile
from tests.inputs import archive, configuration, name_of, snow
from tests.serving import auxstage

NISE, GRIB = "NISE_SSMISF18_20171128.HDFEOS", profile()
XML, PNG = b'<?xml version="1.0"?><GranuleMetaDataFile/>', b"\x89PNG\r\n\x1a\n\0\0"
BULLETIN = name_of("AUX_IERS_B")
PACK = """
name = "OWN"
modes = ["OFFL"]
[types.AUX_MASK]
format = "opaque"
names = ["mask_{start:%Y%m%d}.png"]
[types.AUX_BLOB]
format = "opaque"
"""
BLOB = "OWN_OPER_AUX_BLOB___20200101T000000_20200102T000000_20200101T000000"


def md5_line(name, content):
    return f"{hashlib.md5(content).hexdigest()}  {name}\n".encode()


def sidecars_of(name, content):
    return {
        f"{name}.xml": XML,
        f"{name}.iso.xml.gz": gzip.compress(XML),
        f"{name}.met": b"GROUP = INVENTORYMETADATA\n",
        f"{name}.md5": md5_line(name, content),
        f"{name}.sha256": hashlib.sha256(content).hexdigest().encode(),
        "SHA1SUMS": f"SHA1 ({name}) = {hashlib.sha1(content).hexdigest()}\r\n".encode(),
        f"{name}.5b7b6.idx": pickle.dumps({"GRIB_edition": 2}),
        f"{name}.index": b'{"param": "t", "_offset": 0}\n',
        f"{name}.1.jpg": b"\xff\xd8\xff\xe0\0\x10JFIF",
        f"{name}.done": b"",
        f"{name}:Zone.Identifier": b"[ZoneTransfer]\r\nZoneId=3\r\n",
        "README": b"Thank you for your order of GRIB files.\n",
        "Guide.PDF": b"%PDF-1.4\n\0",
        ".DS_Store": b"\0\0\0\1Bud1",
    }


@pytest.fixture(scope="module")
def admitter(tmp_path_factory):
    return Admitter(tmp_path_factory.mktemp("sidecars"), PACK)


def assert_names_each_once(warnings, names):
    named = [it.rpartition("/")[2] for line in warnings for it in line.rpartition(": ")[0].split(", ")]
    assert sorted(named) == sorted(names)


def test_archive_gives_its_product_and_names_all_that_is_left_out(admitter):
    content = snow()
    beside = sidecars_of(NISE, content)
    members = [(f"order/{name}", it) for name, it in {**beside, NISE: content}.items()]
    admitted = admitter.admit("order.tgz", archive(members, "tar.gz"))
    assert [file.path.read_bytes() for bundle in admitted.bundles for file in bundle.files] == [content]
    assert_names_each_once(admitted.warnings, beside)


@pytest.mark.parametrize("is_packed", [False, True])
def test_convert_leaves_sidecars_out(write, out, is_packed):
    beside = sidecars_of("t.grib", GRIB)
    files = {**beside, "t.grib": GRIB}
    given = [write(zipped(**files))] if is_packed else [write(it, name) for name, it in files.items()]
    made = convert(given, out)
    assert_holds(made.files[0].path, GRIB)
    assert_names_each_once(made.warnings, beside)


def test_checksum_that_does_not_fit_warns(admitter):
    admitted = admitter.admit("a.zip", zipped(**{"t": GRIB, "t.md5": md5_line("./t", GRIB + b"x")}))
    assert "a.zip/t: does not have the checksum that a.zip/t.md5 gives it" in admitted.warnings[-1]


def test_sidecars_without_a_product_are_refused(admitter, write, out):
    assert "holds no product, only a.xml (metadata)" in admitter.refusal("a.zip", zipped(**{"a.xml": XML}))
    with pytest.raises(InputError, match=r"a\.xml: is metadata, not a product"):
        convert(write(XML, "a.xml"), out)


def test_checksum_is_not_taken_for_the_text_product_whose_name_it_has(admitter):
    assert "is a checksum file" in admitter.refusal(f"{BULLETIN}.md5", md5_line(BULLETIN, b"x"))
    assert "is metadata" in admitter.refusal(f"{BULLETIN}.json", b"{}")


@pytest.mark.parametrize(("name", "content"), [(NISE, XML), ("t.png", GRIB[:-9]), ("notes.txt", b"a = 1\n")])
def test_what_may_be_a_bad_product_still_refuses_the_archive(admitter, name, content):
    assert admitter.refusal("a.zip", zipped(**{"t": GRIB, name: content})).startswith(f"a.zip/{name}: ")


@pytest.mark.parametrize(
    ("name", "content", "claims"),
    [
        ("mask_20200101.png", PNG, {}),
        (f"{BLOB}.xml", XML, {}),
        (BULLETIN.replace(".txt", ".json"), b"{}", {}),
        ("settings.met", configuration(), {"type": "CFG_NO2___"}),
    ],
)
def test_product_that_looks_like_a_sidecar_is_taken(admitter, name, content, claims):
    assert admitter.file(name, content, **claims).path.read_bytes() == content
    packed = zipped(**{name: content, f"{name}.md5": md5_line(name, content), "README.txt": b"a = 1\n"})
    assert admitter.file("a.zip", packed, **claims).path.read_bytes() == content


def test_grib_is_a_product_under_any_name(admitter):
    admitted = admitter.admit("a.zip", zipped(**{"README": GRIB, "t.idx": profile(6)}))
    assert_holds(admitted.parts[0].path, GRIB + profile(6))
    assert not admitted.warnings


@pytest.mark.slow
def test_check_passes_a_sidecar_only_beside_a_product(write):
    sidecar = write(XML, "t.grib.xml")
    assert auxstage("check", sidecar).returncode == 1
    result = auxstage("check", sidecar, write(GRIB, "t.grib"), "--json")
    assert result.returncode == 0
    assert json.loads(result.stdout.splitlines()[0])["warnings"] == [
        f"{sidecar}: is metadata, not a product, and is left out."
    ]
