from pathlib import Path

import pytest

from auxstage.client import BlockedError, Resolution, StagingError
from tests.client.archive import given, listed, resolution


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
