import os
import random
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest

from auxstage.client import Cache, Client, StagingError, UsageError
from tests.client.archive import given, listed, resolution
from tests.serving import AUXSTAGE, environment, eventually


def cached(tmp_path):
    return {path.read_bytes() for path in tmp_path.glob("cache/*.file")}


def start(tmp_path, into, **settings):
    command = [AUXSTAGE, "stage", "--resolution", tmp_path / "r.json", "--into", tmp_path / into]
    return subprocess.Popen(command, env=environment(CACHE=str(tmp_path / "cache"), **settings))


def test_second_job_links_what_the_first_fetched(archive, stage):
    wanted = resolution(given("A", archive.offer(b"table")))
    (first,), (second,) = (stage(wanted, into).files["A"] for into in "12")
    assert first.samefile(second)
    assert not first.stat().st_mode & 0o222
    assert len(archive.requests) == 1


@pytest.mark.parametrize("into", ["work", "other"])
def test_file_written_to_through_its_link_is_fetched_again(archive, stage, into):
    wanted = resolution(given("A", archive.offer(b"table")))
    (path,) = stage(wanted).files["A"]
    before = path.stat()
    path.chmod(0o644)
    path.write_bytes(b"TABLE")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert stage(wanted, into).files["A"][0].read_bytes() == b"table"


def test_copy_may_be_written_to_without_harm(archive, stage, tmp_path):
    wanted = resolution(given("A", archive.offer(b"table")))
    stage(wanted)
    stage(wanted, copy=True).files["A"][0].write_bytes(b"TABLE")
    assert cached(tmp_path) == {b"table"}


def test_cache_on_another_file_system_gives_copies(archive, tmp_path):
    if not Path("/dev/shm").is_dir() or Path("/dev/shm").stat().st_dev == tmp_path.stat().st_dev:
        pytest.skip("there is no second file system")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        staged = Client().stage(
            resolution(given("A", archive.offer(b"table"))), tmp_path, cache=Cache(folder)
        )
    assert staged.files["A"][0].read_bytes() == b"table"


def test_eviction_takes_the_longest_unused_and_breaks_no_work_folder(archive, stage, tmp_path):
    wanted = {letter: resolution(given("A", archive.offer(letter.encode() * 10))) for letter in "abc"}
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache" / "notes.txt").write_text("not the cache's" * 10)
    for into, letter in enumerate("abac"):
        stage(wanted[letter], str(into), limit=25)
        # File times may be too coarse to order quick steps.
        for path in tmp_path.glob("cache/*"):
            os.utime(path, (0, path.stat().st_mtime - 60))
    assert cached(tmp_path) == {b"a" * 10, b"c" * 10}
    assert (tmp_path / "1/aux/a.nc").read_bytes() == b"b" * 10
    assert (tmp_path / "cache" / "notes.txt").exists()


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("limit", "fetches"), [("1GB", range(12, 13)), ("0", range(12, 49))])
def test_jobs_at_once_all_get_whole_files(archive, tmp_path, limit, fetches):
    contents = [random.Random(seed).randbytes(1 << 20) for seed in range(12)]
    files = [archive.offer(content, f"{n}.nc") for n, content in enumerate(contents)]
    resolution(given("A", *files)).save(tmp_path / "r.json")
    folders = ["1", "2", "3", "3"]
    assert [job.wait(60) for job in [start(tmp_path, f, CACHE_LIMIT=limit) for f in folders]] == [0] * 4
    for folder in folders:
        assert [Path(p).read_bytes() for p in listed(tmp_path / folder / "JobOrder.xml")["A"]] == contents
    assert len(archive.requests) in fetches
    assert cached(tmp_path) == (set() if limit == "0" else set(contents))


def test_job_takes_over_the_download_of_one_that_is_killed(archive, tmp_path):
    content = random.Random(0).randbytes(1 << 20)
    resolution(given("A", archive.offer(content))).save(tmp_path / "r.json")
    archive.tricks = ["stall"]
    doomed = start(tmp_path, "doomed")
    try:
        eventually(lambda: [p for p in tmp_path.glob("cache/*.part") if p.stat().st_size == 1 << 19])
        heir = start(tmp_path, "heir")
        eventually((tmp_path / "heir/aux").exists)
    finally:
        doomed.kill()
        doomed.wait()
    assert heir.wait(60) == 0
    assert (tmp_path / "heir/aux/a.nc").read_bytes() == content
    assert archive.ranges == [None, f"bytes={1 << 19}-"]
    assert not [*tmp_path.glob("doomed/aux/*"), *tmp_path.glob("doomed/*.xml")]


def test_limit_is_read_with_its_unit(monkeypatch):
    monkeypatch.setenv("AUXSTAGE_CACHE_LIMIT", "2k")
    limits = [Cache(limit=limit).limit for limit in (None, 0, "1.5 GB", "2MiB")]
    assert limits == [2000, 0, 1_500_000_000, 2_097_152]
    with pytest.raises(UsageError, match="Write it as"):
        Cache(limit="-1")


def test_suspended_job_holds_up_another_only_for_its_patience(archive, stage, tmp_path, caplog):
    (wanted := resolution(given("A", archive.offer(b"table")))).save(tmp_path / "r.json")
    archive.tricks = ["stall"]
    suspended = start(tmp_path, "suspended")
    try:
        eventually(lambda: archive.requests)
        suspended.send_signal(signal.SIGSTOP)
        staged = [stage(wanted, into, patience=1) for into in ("second", "third")]
    finally:
        suspended.kill()
        suspended.wait()
    assert [each.files["A"][0].read_bytes() for each in staged] == [b"table"] * 2
    assert (caplog.text.count("a.nc: another job is fetching it"), len(archive.requests)) == (1, 2)


def test_interrupt_ends_a_stalled_download_at_once(archive, tmp_path):
    resolution(given("A", archive.offer(b"table"))).save(tmp_path / "r.json")
    archive.tricks = ["stall"]
    # A test run in the background ignores the signal, and a child would inherit that.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    job = start(tmp_path, "work")
    signal.signal(signal.SIGINT, before)
    eventually(lambda: archive.requests)
    job.send_signal(signal.SIGINT)
    assert job.wait(10) == 130


def test_failed_fetch_leaves_the_cached_file(archive, stage, tmp_path):
    described = archive.offer(b"table")
    stage(resolution(given("A", described)))
    with pytest.raises(StagingError, match="not the 6"):
        stage(resolution(given("A", described | {"size": 6})), "other")
    assert cached(tmp_path) == {b"table"}
