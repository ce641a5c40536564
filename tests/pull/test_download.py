"""What comes of a download, whatever RFC 9110 and 9112 allow a server to do, and what servers do besides."""

import gzip
import hashlib
import random
import zlib

import pytest

from auxstage.pull.offers import EntryError, SourceError
from auxstage.pull.source_client import SourceClient
from auxstage.pull.sources import PullSource

CONTENT = random.Random(0).randbytes(3000)
ZIPPED = gzip.compress(CONTENT)
SUNDAY = "Sun, 06 Nov 1994 08:49:37 GMT"


@pytest.fixture
def fetch(site, tmp_path, monkeypatch):
    """Download a file that gives these answers in turn, and then the last one for ever."""
    monkeypatch.setenv("TOKEN", "s3cret-token")

    def fetch(*answers, size=None, md5_of=None, name="file"):
        site.pages["/file"] = lambda _: answers[min(len(site.asked), len(answers)) - 1]
        checksums = {"md5": hashlib.md5(md5_of).hexdigest()} if md5_of else {}
        source = PullSource.model_validate({"auxip": site.url, "token": {"env": "TOKEN"}})
        with SourceClient(source, 10_000) as client:
            sha256 = client.download(f"{site.url}/file?key=signature", tmp_path / "to", size, checksums, name)
        content = (tmp_path / "to").read_bytes()
        assert sha256 == hashlib.sha256(content).hexdigest()
        return content

    return fetch


def coded(body, coding="gzip", **headers):
    return 200, {"Content-Encoding": coding, **headers}, body


def cut(body=CONTENT, **headers):
    return 200, {"Content-Length": len(body), **headers}, body[:1000]


def part(start, stop=None, body=CONTENT, **headers):
    span = f"bytes {start}-{(stop or len(body)) - 1}/{len(body)}"
    return 206, {"Content-Range": span, **headers}, body[start:stop]


def ranges(site):
    return [(it.headers.get("range"), it.headers.get("if-range")) for it in site.asked]


@pytest.mark.parametrize("size", [0, 2999, 3001])
def test_right_checksum_outweighs_a_wrong_size(fetch, size):
    assert fetch(CONTENT, size=size, md5_of=CONTENT) == CONTENT


def test_without_a_checksum_the_size_counts_unless_it_is_0(fetch):
    assert fetch(CONTENT, size=0) == CONTENT
    with pytest.raises(EntryError, match="the listed 2,999 bytes"):
        fetch(CONTENT, size=2999)


@pytest.mark.parametrize(
    "answer",
    [
        coded(ZIPPED),
        coded(ZIPPED, "X-Gzip"),
        coded(gzip.compress(CONTENT[:9]) + gzip.compress(CONTENT[9:])),
        coded(gzip.compress(ZIPPED), "gzip, identity, gzip"),
        coded(zlib.compress(CONTENT), "deflate"),
        coded(zlib.compress(CONTENT, wbits=-15), "deflate"),
        coded(CONTENT, "UTF-8"),
        (203, {}, CONTENT),
        part(0),
    ],
)
def test_file_is_the_same_however_it_is_sent(fetch, answer):
    assert fetch(answer) == fetch(answer, size=3000) == fetch(answer, md5_of=CONTENT) == CONTENT


def test_gz_file_that_is_sent_with_a_content_encoding_stays_as_it_is(fetch):
    assert fetch(coded(ZIPPED), md5_of=ZIPPED) == fetch(coded(ZIPPED), size=len(ZIPPED)) == ZIPPED
    assert fetch(coded(ZIPPED), name="a.gz") == fetch(coded(gzip.compress(ZIPPED)), name="a.gz") == ZIPPED


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (coded(ZIPPED[:-4]), "cut short"),
        (coded(zlib.compress(CONTENT)[:2000], "deflate"), "cut short"),
        (coded(CONTENT), "damaged"),
        (coded(CONTENT, "br"), "Content-Encoding br"),
        (coded(gzip.compress(bytes(1 << 20))), "AUXSTAGE_MAX_UPLOAD"),
        (part(5), "a part of the file"),
        (b"", "empty"),
    ],
)
def test_body_that_is_not_the_whole_file_is_refused(fetch, answer, cause):
    with pytest.raises(EntryError, match=cause):
        fetch(answer)


def test_body_without_a_length_is_taken_once_two_transfers_agree(fetch, site):
    unframed = {"Content-Length": None}
    assert fetch((200, unframed, CONTENT[:300]), (200, unframed, CONTENT)) == CONTENT
    assert len(site.asked) == 3


@pytest.mark.parametrize(
    ("headers", "md5_of", "validator"),
    [({"ETag": '"a"'}, None, '"a"'), ({"Last-Modified": SUNDAY}, None, SUNDAY), ({}, CONTENT, None)],
)
def test_broken_transfer_is_resumed(fetch, site, headers, md5_of, validator):
    assert fetch(cut(**headers), part(1000, 2000, **headers), part(2000, **headers), md5_of=md5_of) == CONTENT
    assert ranges(site) == [(None, None), ("bytes=1000-", validator), ("bytes=2000-", validator)]


@pytest.mark.parametrize("is_told_first", [True, False])
def test_part_that_does_not_tell_the_whole_length_is_not_taken_for_the_last(fetch, is_told_first):
    def untold(start, stop):
        return part(start, stop, ETag='"a"', **{"Content-Range": f"Bytes {start}-{stop - 1}/*"})

    first = cut(ETag='"a"') if is_told_first else untold(0, 1000)
    end = 500 if is_told_first else 416, {"Content-Range": "bytes */3000"}, b""
    assert fetch(first, untold(1000, 2000), untold(2000, 3000), end) == CONTENT


@pytest.mark.parametrize(
    "rest",
    [
        part(1000, **{"Last-Modified": SUNDAY.replace("37", "38")}),
        part(1000, body=CONTENT[:2500]),
        part(1000, **{"Content-Range": "bytes 1000-3000/3000"}),
    ],
    ids=["other time", "other length", "invalid range"],
)
def test_part_that_does_not_fit_is_not_joined_although_the_server_ignores_if_range(fetch, rest):
    assert fetch(cut(bytes(3000), **{"Last-Modified": SUNDAY}), rest, CONTENT) == CONTENT


def test_range_counts_in_the_coded_bytes(fetch):
    headers = {"ETag": '"a"', "Content-Encoding": "gzip"}
    assert fetch(cut(ZIPPED, **headers), part(1000, body=ZIPPED, **headers)) == CONTENT


@pytest.mark.parametrize("headers", [{}, {"ETag": 'W/"a"'}, {"Last-Modified": SUNDAY, "Date": SUNDAY}])
def test_transfer_is_not_resumed_if_a_change_would_go_unnoticed(fetch, site, headers):
    with pytest.raises(EntryError, match="RemoteProtocolError"):
        fetch(cut(**headers))
    assert ranges(site) == [(None, None)]


@pytest.mark.parametrize("rest", [CONTENT, part(1000, ETag='"b"'), part(999, ETag='"a"'), (416, {}, b"")])
def test_two_versions_of_a_file_are_never_spliced(fetch, rest):
    assert fetch(cut(bytes(3000), ETag='"a"'), rest, CONTENT) == CONTENT


@pytest.mark.parametrize(
    ("given", "seconds"),
    [
        ("120", 120),
        ("Sun, 06 Nov 1994 08:51:37 GMT", 120),
        ("Sunday, 06-Nov-94 08:51:37 GMT", 120),
        ("Sun Nov  6 08:51:37 1994", 120),
        ("-5", 0),
        ("soon", 0),
    ],
)
def test_retry_after_counts_by_the_clock_of_the_server(fetch, given, seconds):
    with pytest.raises(SourceError) as refused:
        fetch((503, {"Retry-After": given, "Date": SUNDAY}, b""))
    assert refused.value.retry_after == seconds


@pytest.mark.parametrize(
    ("headers", "body", "said"),
    [
        ({}, b'{"title": "Bad", "detail": "Over quota"}', "'Over quota'"),
        ({}, b'{"detail": {"message": "Over quota", "request_id": "1"}}', "'Over quota'"),
        ({}, b'{"error": {"code": "7", "message": {"lang": "en", "value": "No"}}}', "'No'"),
        ({"Content-Encoding": "gzip"}, gzip.compress(b'{"detail": "No"}', mtime=0), "'No'"),
        ({"Content-Type": "text/plain"}, b"No\n\x1b[2J", r"'No\n\x1b[2J'"),
        ({"WWW-Authenticate": 'Bearer error="insufficient_scope"'}, b"<html>", "'insufficient_scope'"),
        ({}, b'{"detail": "Bearer s3cret-token for ?key=signature"}', "'Bearer *** for ?key=***'"),
        ({}, b'{"detail": "%s s3cret-token"}' % (b"x" * 294), f"'{'x' * 294} ***'"),
        ({}, b'{"detail": "%s"}' % (b"x" * 9000), f"'{'x' * 299}"),
    ],
)
def test_error_has_the_words_of_the_server_without_secrets(fetch, headers, body, said):
    with pytest.raises(EntryError) as refused:
        fetch((422, headers, body))
    assert str(refused.value).endswith(f"HTTP 422. It says: {said}")
