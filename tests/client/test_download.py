import hashlib
import os
import random

import pytest

from auxstage.client import Cache, Client, StagingError
from tests.client.archive import Archive, file, given, resolution

CONTENT = random.Random(0).randbytes(200_000)
UNVERIFIED = {"size": None, "sha256": None}


def one(described):
    return resolution(given("A", described))


def content_of(staged):
    return staged.files["A"][0].read_bytes()


def test_cut_download_goes_on_where_it_stopped(archive, stage):
    archive.tricks = ["cut", 503, "cut"]
    assert content_of(stage(one(archive.offer(CONTENT)))) == CONTENT
    assert archive.ranges == [None, "bytes=100000-", "bytes=100000-", "bytes=150000-"]


def test_server_without_ranges_sends_it_all_again(archive, stage):
    archive.tricks, archive.has_ranges = ["cut"], False
    assert content_of(stage(one(archive.offer(CONTENT)))) == CONTENT
    assert len(archive.requests) == 2


@pytest.mark.parametrize("left", [b"damaged", bytes(200_000), CONTENT + b"more"], ids=len)
@pytest.mark.parametrize("size", [len(CONTENT), None])
def test_damaged_start_of_a_download_is_dropped(archive, stage, tmp_path, left, size):
    described = archive.offer(CONTENT, size=size)
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache" / f"{described['sha256']}.part").write_bytes(left)
    assert content_of(stage(one(described))) == CONTENT


def test_file_without_checksum_is_never_a_mix_of_two_versions(archive, stage):
    archive.tricks = [lambda: archive.contents.update({"/0": CONTENT[::-1]})]
    assert content_of(stage(one(archive.offer(CONTENT, **UNVERIFIED)))) == CONTENT[::-1]


def test_file_without_checksum_warns_is_fetched_anew_and_is_pinned(archive, stage):
    unverified = one(archive.offer(b"first", **UNVERIFIED))
    staged = stage(unverified)
    assert "without a SHA-256" in staged.warnings[0]
    assert staged.resolution.inputs[0].files[0].sha256 == hashlib.sha256(b"first").hexdigest()
    archive.contents["/0"] = b"second"
    assert content_of(stage(unverified, "other")) == b"second"
    assert content_of(stage(staged.resolution, "replay")) == b"first"


@pytest.mark.parametrize(
    ("served", "message"),
    [(b"wrong", "has the SHA-256"), (b"rig", "3 bytes, not the 5"), (b"right!", "more than the 5 bytes")],
)
def test_wrong_bytes_reach_neither_cache_nor_work_folder(archive, stage, tmp_path, served, message):
    described = archive.offer(b"right")
    archive.contents["/0"] = served
    with pytest.raises(StagingError, match=f"a.nc: .*{message}"):
        stage(one(described))
    assert not [*tmp_path.glob("work/aux/*"), *tmp_path.glob("work/*.xml"), *tmp_path.glob("cache/*")]


@pytest.mark.parametrize("status", [403, 410, 503])
def test_refusal_names_the_file_but_not_the_secrets_in_its_url(archive, stage, status):
    archive.tricks = [status]
    url = archive.url.replace("//", "//user:secret@") + "/0?signature=secret"
    with pytest.raises(StagingError, match=f"a.nc: .*HTTP {status}") as raised:
        stage(one(archive.offer(b"x", url=url)), patience="0")
    assert "secret" not in str(raised.value)


def test_file_url_is_copied_so_that_the_original_is_safe(stage, write):
    original = write(CONTENT, "a b%é.nc")
    (path,) = stage(one(file("a.nc", original.as_uri(), CONTENT))).files["A"]
    assert path.read_bytes() == CONTENT
    assert not path.samefile(original)


@pytest.mark.parametrize(
    ("url", "message"),
    [("file://{}/absent", "No such file"), ("file://{}/pipe", "not a plain file"), ("s3://a/b", "only file")],
)
def test_url_that_cannot_be_read_says_why(stage, tmp_path, url, message):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(StagingError, match=message):
        stage(one(file("a.nc", url.format(tmp_path), b"x")))


def test_token_stays_with_the_gateway_that_it_was_given_for(archive, tmp_path):
    """A gateway in front of the service redirects one download to a bucket."""
    own = file("own.nc", "", b"own")
    own["url"] = f"{archive.url}/api/v1/files/{own['sha256']}/own.nc"
    with Archive() as gateway, Client(gateway.url, "secret") as client:
        # The first request asks to record the job.
        gateway.tricks = [404, archive.offer(b"own")["url"]]
        both = resolution(given("A", own, archive.offer(b"other")))
        staged = client.stage(both, tmp_path / "work", cache=Cache(tmp_path / "cache"))
    assert [path.read_bytes() for path in staged.files["A"]] == [b"own", b"other"]
    assert [headers["Authorization"] for headers in gateway.requests] == ["Bearer secret"] * 2
    assert [headers["Authorization"] for headers in archive.requests] == [None, None]
