import io
import random
import shutil
import stat
import struct
import subprocess
import tarfile
import tracemalloc
import warnings
import zipfile

import pytest

from auxstage.converters import InputError
from auxstage.converters.archives import is_whole, recognises, unpack
from auxstage.converters.interface import Source

FILES = [("b.nc", random.Random(0).randbytes(700)), ("days/a.nc", b"second " * 100), ("empty.nc", b"")]


def tar(members, form=tarfile.PAX_FORMAT, encoding="utf-8"):
    """A member is a name and its content, or a name and None for a folder, or a bare header."""
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w", format=form, encoding=encoding) as archive:
        for member in members:
            if isinstance(member, tarfile.TarInfo):
                archive.addfile(member)
            elif member[1] is None:
                archive.addfile(header(member[0], type=tarfile.DIRTYPE))
            else:
                archive.addfile(header(member[0], size=len(member[1])), io.BytesIO(member[1]))
    return packed.getvalue()


def header(name, **fields):
    info = tarfile.TarInfo(name)
    for field, value in fields.items():
        setattr(info, field, value)
    return info


def zipped(members, method=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as archive, warnings.catch_warnings(action="ignore"):
        for name, content in members:
            archive.writestr(f"{name}/" if content is None else name, content or b"")
    return packed.getvalue()


both_formats = pytest.mark.parametrize("pack", [tar, zipped])


@pytest.fixture
def unpacked(write, out):
    def unpacked(content, **limits):
        shutil.rmtree(out, ignore_errors=True)
        members = unpack(Source(write(content, "upload"), "tm5"), out, **limits)
        assert sorted(out.iterdir()) == sorted(member.path for member in members)
        assert all(member.name.startswith("tm5/") and member.path.name.isdigit() for member in members)
        return [(member.name.removeprefix("tm5/"), member.path.read_bytes()) for member in members]

    return unpacked


@pytest.fixture
def refused(unpacked, out):
    def refused(content, cause, **limits):
        with pytest.raises(InputError, match=f"^tm5.*{cause}") as raised:
            unpacked(content, **limits)
        assert not list(out.glob("*"))
        return raised.value.faults

    return refused


@pytest.fixture
def packed_by(tmp_path):
    """Runs a real archiver in a folder that holds FILES, and the sparse file `holes`."""
    folder = tmp_path / "files"
    (folder / "days").mkdir(parents=True)
    for name, content in FILES:
        (folder / name).write_bytes(content)
    with (folder / "holes").open("wb") as file:
        file.seek(3 << 20)
        file.write(b"end")

    def packed_by(command):
        program, *arguments = command.split()
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")
        if program == "tar" and b"GNU" not in subprocess.check_output(["tar", "--version"]):
            pytest.skip("tar is not GNU tar")
        return subprocess.check_output([program, *arguments], cwd=folder)

    return packed_by


@pytest.mark.parametrize(
    "command",
    [
        *(f"tar --format={form} -cf -" for form in ("v7", "ustar", "oldgnu", "gnu", "pax")),
        "tar --blocking-factor=1 -cf -",
        "tar --blocking-factor=2048 -cf -",
        "zip -qr -",
        "zip -qr0 -",
    ],
)
def test_archives_of_real_archivers_come_out_in_order(packed_by, unpacked, write, command):
    content = packed_by(f"{command} ./b.nc days empty.nc")
    assert recognises(content[:512])
    assert is_whole(write(content))
    assert unpacked(content) == FILES


@pytest.mark.parametrize(
    "head",
    [b"", bytes(10240), b"\x89HDF\r\n\x1a\n" + bytes(600), b"GRIB" * 200, b"#" * 256 + b"mustard" * 99],
)
def test_other_files_are_not_archives(write, head):
    assert not recognises(head)


def test_what_cannot_be_read_is_not_whole(write, tmp_path):
    assert not any(map(is_whole, [tmp_path, tmp_path / "absent", write(b"", "empty"), write(b"text" * 999)]))


@both_formats
def test_folders_and_desktop_litter_are_skipped(unpacked, pack):
    litter = ["__MACOSX/days/._a.nc", "._b.nc", "days/.DS_Store", "./Thumbs.db"]
    members = [(".", None), ("days", None), *((name, b"x") for name in litter), ("./days//a._1.nc", b"a")]
    assert unpacked(pack(members), max_members=1, max_size=1) == [("days/a._1.nc", b"a")]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (tar([("Köln.nc", b"a")], tarfile.GNU_FORMAT, "latin-1"), "Köln.nc"),
        (tar([("K\udcf6ln.nc", b"a")]), "Köln.nc"),
        (tar([("雪" * 90, b"a")], tarfile.GNU_FORMAT), "雪" * 90),
        (tar([("two\nlines", b"a")]), "two\ufffdlines"),
        (zipped([("雪.nc", b"a")]), "雪.nc"),
        (zipped([("K_ln.nc", b"a")]).replace(b"K_ln", b"K\x94ln"), "Köln.nc"),
        (zipped([("K__ln.nc", b"a")]).replace(b"K__ln", "Köln".encode()), "Köln.nc"),
        (zipped([("days\\a.nc", b"a")]), "days/a.nc"),
    ],
    ids=["latin-1", "pax binary", "long", "newline", "utf-8", "cp437", "undeclared utf-8", "backslash"],
)
def test_names_come_out_as_text(unpacked, content, name):
    assert unpacked(content) == [(name, b"a")]


def test_tar_cut_anywhere_before_the_end_of_its_marker_is_truncated(refused, write):
    content = tar([*FILES, ("long" * 40, b"last")])
    end = content.index(b"last") + 512 + 1024
    for cut in [*range(256, end, 256), end - 1]:
        refused(content[:cut], "truncated")
        assert not is_whole(write(content[:cut]))
    assert is_whole(write(content[:end]))


def test_zip_cut_anywhere_is_truncated(refused, write):
    content = zipped([("inner.zip", zipped(FILES)), ("last", b"x" * 99)], zipfile.ZIP_STORED)
    for cut in range(4, len(content), 13):
        refused(content[:cut], "truncated")
        assert not is_whole(write(content[:cut]))


@pytest.mark.parametrize("damage", [b"X", bytes(512)], ids=["flipped", "blank"])
@pytest.mark.parametrize("offset", [0, 1536])
def test_damaged_tar_header_does_not_pass_for_the_end(refused, offset, damage):
    content = bytearray(tar(FILES))
    content[offset : offset + len(damage)] = damage
    refused(content, "damaged")


def test_tar_that_a_downloader_reserved_room_for_is_not_whole(refused, write):
    content = tar(FILES)[:1000] + bytes(5 << 20)
    refused(content, "unfinished download")
    assert not is_whole(write(content))


@both_formats
def test_joined_archives_do_not_lose_one_half(refused, pack):
    refused(pack(FILES[:1]) + pack(FILES[1:]), "damaged")


def test_bad_crc_in_a_later_member_leaves_nothing(refused):
    content = zipped(FILES, zipfile.ZIP_STORED).replace(b"second", b"secund", 1)
    refused(content, "days/a.nc: .*CRC")


@pytest.mark.parametrize("bit", [0x01, 0x80])
def test_zip_with_any_byte_wrong_is_refused_or_unharmed(unpacked, bit):
    files = [("a", b"first " * 9), ("b", b"second " * 9)]
    for offset in range(len(zipped(files))):
        content = bytearray(zipped(files))
        content[offset] ^= bit
        try:
            members = unpacked(content)
        except InputError:
            continue
        assert members == files, offset


def test_encrypted_zip_is_refused(packed_by, refused):
    refused(packed_by("zip -q -P secret - b.nc"), "b.nc is encrypted")


def test_unsupported_method_is_named(refused):
    refused(zipped(FILES, zipfile.ZIP_BZIP2), "b.nc is compressed with method bzip2")


@both_formats
@pytest.mark.parametrize("name", ["../a", "days/../../a", "..\\a", "/days/a", "\\a", "C:\\a", "../._a"])
def test_path_that_leaves_the_archive_is_refused(refused, pack, name):
    refused(pack([*FILES, (name, b"x")]), "leaves the archive")


@pytest.mark.parametrize("kind", [tarfile.SYMTYPE, tarfile.LNKTYPE, tarfile.FIFOTYPE, tarfile.CHRTYPE, b"M"])
def test_tar_link_or_special_file_is_refused(refused, kind):
    refused(tar([*FILES, header("odd", type=kind, linkname="b.nc")]), "odd is a link or a special file")


def test_zip_link_is_refused(refused):
    link = zipfile.ZipInfo("odd")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    refused(zipped([*FILES, (link, b"b.nc")]), "odd is a link")


@both_formats
def test_every_fault_is_listed(refused, pack):
    faults = refused(pack([*FILES, ("./b.nc", b"again"), ("../c.nc", b"")]), "b.nc more than once")
    assert len(faults) == 2


@both_formats
@pytest.mark.parametrize("members", [[], [("days", None), (".DS_Store", b"x")]])
def test_archive_without_files_is_refused(refused, pack, members):
    refused(pack(members), "no files")


@both_formats
def test_limits_are_inclusive_and_checked_before_writing(unpacked, refused, out, pack):
    assert unpacked(pack(FILES), max_members=3, max_size=1400) == FILES
    refused(pack(FILES), "3 files, and the limit is 2", max_members=2)
    refused(pack(FILES), "1,400 bytes, and the limit is 1,399", max_size=1399)
    assert not out.exists()


def test_endless_folders_are_refused(refused):
    refused(header("days", type=tarfile.DIRTYPE).tobuf() * 20_001 + bytes(1024), "more than 20,000")


@pytest.mark.parametrize("form", ["gnu", "pax"])
def test_sparse_member_counts_at_its_full_size(packed_by, unpacked, refused, form):
    content = packed_by(f"tar --sparse --format={form} -cf - holes")
    assert len(content) < 1 << 20
    assert unpacked(content) == [("holes", bytes(3 << 20) + b"end")]
    refused(content, "3,145,731 bytes", max_size=1 << 20)


@pytest.mark.parametrize("declared", [10, 6000])
def test_zip_that_misstates_a_size_is_refused(refused, declared):
    content = zipped([("a", bytes(5000))]).replace(struct.pack("<I", 5000), struct.pack("<I", declared))
    refused(content, "damaged")


@pytest.mark.parametrize(("kind", "size"), [(tarfile.XHDTYPE, 1 << 40), (tarfile.REGTYPE, -512)])
def test_impossible_size_in_a_header_is_damage(refused, kind, size):
    wild = header("a", type=kind, size=size).tobuf(tarfile.GNU_FORMAT)
    refused(tar(FILES)[:1536] + wild + bytes(1024), "damaged")


@both_formats
def test_member_is_streamed(write, out, pack):
    source = Source(write(pack([("large", bytes(40 << 20))])), "tm5")
    tracemalloc.start()
    try:
        (member,) = unpack(source, out)
        assert tracemalloc.get_traced_memory()[1] < 10 << 20
    finally:
        tracemalloc.stop()
    assert member.path.stat().st_size == 40 << 20
