import gzip
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from auxstage.converters import InputError, Source, convert
from auxstage.converters.formats import is_whole
from auxstage.converters.samples.grib import message, wave
from auxstage.converters.unpack import gunzip
from tests.forecast_files import RUN, assert_holds, key_of, profile

FIRST, SECOND = profile(levels=[1]), profile(levels=[137])
CLEAN = FIRST + SECOND
BULLETIN = b"\x01\r\r\n042\r\r\nHTXA85 ECMF 281200\r\r\n"


def offset(content, section):
    return int(key_of(content, f"offsetSection{section}")[0])


def with_length(content):
    return content[:8] + len(content).to_bytes(8) + content[16:]


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(CLEAN),
        gzip.compress(CLEAN, compresslevel=0),
        gzip.compress(FIRST) + gzip.compress(SECOND),
        FIRST + bytes(113) + SECOND + bytes(200_000),
        BULLETIN + FIRST + b"\r\r\n\x03" + BULLETIN + SECOND + b"\r\r\n\x03",
        b"\x00\x00\x30\x00" + FIRST + b"\x00\x00\x30\x00" * 2 + SECOND + b"\x00\x00\x30\x00",
        CLEAN + b"\n",
    ],
    ids=["gzip", "stored gzip", "two gzips", "padding", "bulletins", "Fortran records", "final newline"],
)
def test_wrapped_messages_convert_like_clean_ones(write, out, content):
    made = convert(write(content), out)
    assert_holds(made.files[0].path, CLEAN)
    assert not made.warnings


def test_no_field_of_a_multi_field_message_is_dropped(write, out):
    content = with_length(FIRST[:-4] + SECOND[offset(SECOND, 4) :])
    assert_holds(convert(write(content), out).files[0].path, CLEAN)


def test_later_field_may_reuse_the_bitmap_of_an_earlier_one(write, out):
    holes = np.where(wave(0) > 0.3, np.nan, 250.0)
    one, two = (message(130, RUN, 3, holes + wave(level), level=level) for level in (1, 2))
    reuse = two[offset(two, 4) : offset(two, 6)] + b"\0\0\0\x06\x06\xfe" + two[offset(two, 7) :]
    assert_holds(convert(write(with_length(one[:-4] + reuse)), out).files[0].path, one + two)


@pytest.mark.slow
def test_grib_1_message_above_8_mib_converts(write, out):
    content = message(134, RUN, 3, 1e5 + 1e3 * wave(0, 1024), edition=1, order=1024)
    assert len(content) > 8 << 20
    assert_holds(convert(write(content + content), out).files[0].path, content, "sp")


@settings(max_examples=80)
@given(edition=st.sampled_from([1, 2]), kept=st.integers(1, 20) | st.integers(1, 12_000))
def test_file_cut_inside_a_message_is_refused_with_the_offset(write, out, edition, kept):
    whole = message(134, RUN, 3, wave(0), edition=edition)
    path = write(whole + whole[:kept], "cut")
    with pytest.raises(InputError, match=f"cut: truncated.*offset {len(whole)}"):
        convert(path, out)
    assert not list(out.iterdir())
    assert not is_whole(path)


@pytest.mark.parametrize(
    "second",
    [
        b"XRIB" + SECOND[4:],
        SECOND[:7] + b"\x03" + SECOND[8:],
        SECOND[:-4] + b"0000",
        SECOND[:16] + b"\0\0\0\x00" + SECOND[20:],
        SECOND[:8] + (1 << 40).to_bytes(8) + SECOND[16:],
        SECOND[:5000] + FIRST,
        SECOND[5000:],
    ],
    ids=["marker", "edition", "end", "section length", "total length", "resent half way", "lost head"],
)
def test_damaged_message_refuses_the_whole_file_with_its_offset(write, out, second):
    with pytest.raises(InputError, match=f"offset {len(FIRST)} is damaged"):
        convert(write(FIRST + second + FIRST), out)
    assert not list(out.iterdir())


@pytest.mark.parametrize("rest", [SECOND[-300:-10], b"<html>502 Bad Gateway</html>"], ids=["values", "page"])
def test_what_is_no_padding_after_the_last_message_refuses_the_file(write, out, rest):
    with pytest.raises(InputError, match=f"offset {len(FIRST)} is damaged"):
        convert(write(FIRST + rest), out)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (gzip.compress(b""), "empty"),
        (bytes(5000), "no known format"),
        (b"The GRIB you asked for is not ready.", "is text. Give GRIB"),
        (b"\n<!DOCTYPE html><title>403</title>", "HTML page"),
        (gzip.compress(CLEAN)[:-100], "gzip stream is truncated"),
        (gzip.compress(CLEAN)[:-8] + bytes(8), "gzip stream is damaged"),
    ],
    ids=["empty", "empty gzip", "zeros", "text", "html", "cut gzip", "gzip checksum"],
)
def test_file_that_is_not_grib_is_refused_with_its_name(write, out, content, cause):
    with pytest.raises(InputError, match=f"G2D1128: .*{re.escape(cause)}"):
        convert(write(content, "G2D1128"), out)


def test_gzip_that_unpacks_past_the_limit_is_refused(write, tmp_path):
    with pytest.raises(InputError, match="more than 2,000,000 bytes"):
        gunzip(Source(write(gzip.compress(bytes(9_000_000))), "big"), tmp_path / "unpacked", limit=2_000_000)
    assert (tmp_path / "unpacked").stat().st_size <= 2_000_000
