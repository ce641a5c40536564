import io
import os
import tarfile

import pytest

from auxstage.ingest.inbox import Inbox
from auxstage.ingest.writers import has_writer
from tests.forecast_files import profile

SETTLE = 10
WHOLE = profile()


class WatchedInbox:
    def __init__(self, folder):
        self.folder, self.taken, self.ids, self.is_down = folder, {}, [], False
        self.inbox = Inbox(folder, SETTLE, self.receive)

    def receive(self, delivery_id, path, name):
        self.ids.append(delivery_id)
        if self.is_down:
            raise OSError("the disk is full")
        self.taken[name] = path.read_bytes()

    def scan(self, *moments):
        for moment in moments:
            self.inbox.scan(moment)
        return self.taken


@pytest.fixture
def watched(tmp_path):
    return WatchedInbox(tmp_path / "inbox")


@pytest.fixture
def writers_are_known(tmp_path):
    (tmp_path / "probe").touch()
    if has_writer(tmp_path / "probe") is None:
        pytest.skip("this file system does not tell whether a file is open for writing")


def test_path_that_is_too_long_holds_up_no_other_file(watched, monkeypatch, caplog):
    monkeypatch.chdir(watched.folder)
    for _ in range(18):
        os.mkdir("d" * 250)  # noqa: PTH102
        os.chdir("d" * 250)
    (watched.folder / "a\udcff\n").write_bytes(WHOLE)
    assert watched.scan(0, 1000) == {"a\\xff\n": WHOLE}
    (warning,) = caplog.messages
    assert "File name too long" in warning


@pytest.mark.parametrize("name", ["a.part", "a.TMP", ".a.Xy12z", ".hidden/a", "batch.tmp/a"])
def test_temporary_name_is_left_alone(watched, name):
    (watched.folder / name).parent.mkdir(exist_ok=True)
    (watched.folder / name).write_bytes(WHOLE)
    assert not watched.scan(0, 1000)
    (watched.folder / name).rename(watched.folder / "final")
    assert watched.scan(1001, 2000) == {"final": WHOLE}


@pytest.mark.usefixtures("writers_are_known")
def test_whole_closed_file_is_taken_at_once(watched):
    (watched.folder / "G2D").write_bytes(WHOLE)
    assert watched.scan(0, 0.25) == {"G2D": WHOLE}
    assert not list(watched.folder.iterdir())


@pytest.mark.usefixtures("writers_are_known")
def test_file_is_left_alone_while_it_is_open_however_long(watched):
    with (watched.folder / "G2D").open("wb", buffering=0) as file:
        file.write(WHOLE)
        assert not watched.scan(0, 1000)
        file.write(WHOLE)
    assert watched.scan(1001, 1002) == {"G2D": WHOLE * 2}


def test_unfinished_file_waits_until_it_has_stopped_growing(watched):
    (watched.folder / "G2D").write_bytes(WHOLE[:100])
    assert not watched.scan(0, SETTLE - 1)
    (watched.folder / "G2D").write_bytes(WHOLE[:200])
    assert not watched.scan(SETTLE, 2 * SETTLE - 1)
    assert watched.scan(2 * SETTLE) == {"G2D": WHOLE[:200]}


def test_file_that_could_not_be_stored_is_offered_again_under_its_id(watched):
    (watched.folder / "G2D").write_bytes(WHOLE)
    watched.is_down = True
    assert not watched.scan(0, SETTLE)
    restarted = WatchedInbox(watched.folder)
    assert restarted.scan(0) == {"G2D": WHOLE}
    assert set(restarted.ids) == set(watched.ids)


def test_links_and_pipes_are_reported_and_hold_up_nothing(watched, tmp_path, caplog):
    (tmp_path / "elsewhere").write_bytes(WHOLE)
    (watched.folder / "link").symlink_to(tmp_path / "elsewhere")
    os.mkfifo(watched.folder / "pipe")
    (watched.folder / "day").mkdir()
    (watched.folder / "day" / os.fsdecode(b"caf\xe9")).write_bytes(WHOLE)
    assert watched.scan(0, SETTLE, 2 * SETTLE) == {"caf\\xe9": WHOLE}
    assert caplog.text.count("stays in the inbox") == 2


def test_a_header_and_its_data_block_are_taken_as_one_once_both_are_still(watched):
    (watched.folder / "A.DBL").write_bytes(WHOLE)
    assert not watched.scan(0, 1)
    (watched.folder / "A.HDR").write_bytes(b"header")
    assert not watched.scan(5, SETTLE + 1)
    with tarfile.open(fileobj=io.BytesIO(watched.scan(SETTLE + 5)["A.tar"])) as both:
        assert {it.name: both.extractfile(it).read() for it in both} == {"A.HDR": b"header", "A.DBL": WHOLE}
    assert (len(watched.ids), list(watched.folder.iterdir())) == (1, [])
