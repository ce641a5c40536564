from pathlib import Path

import pytest

from auxstage.client import BlockedError, Resolution, StagingError, UsageError
from tests.client.archive import file, given, listed, resolution


@pytest.mark.parametrize("name", ["../../escaped", "{}/escaped", "..", "", "a\nb", "a\0b"])
def test_name_that_is_not_plain_is_refused(archive, stage, tmp_path, name):
    with pytest.raises(StagingError, match="not a plain file name"):
        stage(resolution(given("A", archive.offer(b"x", name.format(tmp_path)))))
    assert not list(tmp_path.rglob("escaped"))


def test_different_files_of_one_name_both_keep_it(archive, stage):
    first, second = (archive.offer(content, "JobOrder.xml") for content in (b"1", b"2"))
    order = listed(stage(resolution(given("A", first, second), given("B", first))).job_order)
    assert [(Path(p).name, Path(p).read_text()) for p in order["A"]] == [("JobOrder.xml", n) for n in "12"]
    assert order["B"] == order["A"][:1]


def test_staging_again_replaces_its_own_files_and_leaves_the_callers(archive, stage, tmp_path):
    stage(resolution(given("A", archive.offer(b"old"), archive.offer(b"dropped", "b.nc"))))
    (tmp_path / "work/aux/mine.nc").write_text("mine")
    again = resolution(given("A", archive.offer(b"corrected")))
    stage(again)
    found = {path.name: path.read_text() for path in tmp_path.glob("work/aux/*")}
    assert found == {"a.nc": "corrected", "mine.nc": "mine"}
    assert Resolution.load(tmp_path / "work/resolution.json") == again


def test_blocked_or_failed_staging_takes_the_earlier_job_order_away(archive, stage):
    good = resolution(given("A", archive.offer(b"x")))
    order = stage(good).job_order
    with pytest.raises(BlockedError, match="for want of A,"):
        stage(resolution(given("A", mandatory=True), given("B"), status="blocked"))
    assert not order.exists()
    stage(good)
    with pytest.raises(StagingError, match="404"):
        stage(resolution(given("A", archive.offer(b"y", url=f"{archive.url}/absent"))))
    assert not order.exists()


def test_job_order_filled_in_place_outlives_a_blocked_attempt(archive, stage):
    good = resolution(given("A", archive.offer(b"x")))
    order = stage(good, parameters={"Threads": "9"}).job_order
    with pytest.raises(BlockedError):
        stage(resolution(given("A", mandatory=True), status="blocked"), job_order=order)
    assert "Threads" in stage(good, job_order=order).job_order.read_text()


@pytest.mark.parametrize("obstacle", ["work", "cache"])
def test_folder_that_cannot_be_made_is_named(archive, stage, tmp_path, obstacle):
    (tmp_path / obstacle).write_text("a file")
    with pytest.raises(StagingError, match=f"{tmp_path / obstacle}.*choose another"):
        stage(resolution(given("A", archive.offer(b"x"))))


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("name", ["JobOrder.xml", "resolution.json", "aux/a.nc"])
def test_file_of_the_callers_is_never_replaced(archive, stage, tmp_path, name):
    (tmp_path / "work/aux").mkdir(parents=True)
    (tmp_path / "work" / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(UsageError, match=f"{name}: is not what staging wrote"):
        stage(resolution(given("A", archive.offer(b"x"))))
    assert contents(tmp_path) == before


def test_callers_copy_of_a_file_serves_and_stays_theirs(archive, stage, tmp_path):
    with pytest.raises(StagingError):
        stage(lost := resolution(given("A", archive.offer(b"x", url=f"{archive.url}/absent"))))
    (tmp_path / "work/aux/a.nc").write_text("x")
    stage(lost)
    stage(resolution(given("A", archive.offer(b"y", "b.nc"))))
    assert (tmp_path / "work/aux/a.nc").read_text() == "x"


def test_edited_job_order_outlives_every_failure_and_its_filling(archive, stage, tmp_path):
    good = resolution(given("A", archive.offer(b"x")))
    order = stage(good).job_order
    order.write_text(mine := order.read_text().replace("INFO", "DEBUG"))
    with pytest.raises(BlockedError):
        stage(resolution(given("A", mandatory=True), status="blocked"), job_order=order)
    assert order.read_text() == mine
    assert "JobOrder.xml.orig" in stage(good, job_order=order, parameters={"Threads": 9}).warnings[0]
    assert (tmp_path / "work/JobOrder.xml.orig").read_text() == mine


def test_wrong_usage_leaves_the_folder_as_it_was(archive, stage, tmp_path):
    good = resolution(given("A", archive.offer(b"x")))
    order = stage(good).job_order
    before = contents(tmp_path)
    for into in ("work", "new"):
        with pytest.raises(UsageError, match="gives A already"):
            stage(good, into, job_order=order, inputs={"A": "/mine"})
    assert contents(tmp_path) == before


def test_registered_folder_is_linked_and_never_emptied(archive, stage, write):
    source = write(b"manifest", "manifest.xml").parent
    folder = file("X.SEN3", source.as_uri(), b"") | {"size": None, "sha256": None}
    staged = stage(resolution(given("A", folder)))
    assert (staged.files["A"][0].resolve(), "not verified" in staged.warnings[0]) == (source, True)
    assert stage(staged.resolution).files == staged.files
    stage(resolution(given("A", archive.offer(b"x"))))
    assert (staged.files["A"][0].exists(), (source / "manifest.xml").exists()) == (False, True)
