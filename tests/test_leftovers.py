"""The check for leftovers, on which the month and the fault harness rely."""

from tests.leftovers import files_below, lasting


def test_file_that_stays_is_told_from_files_that_come_and_go(tmp_path):
    (tmp_path / "job").mkdir()
    (stays := tmp_path / "job/body").touch()
    in_work = [tmp_path / "first"]

    def find():
        in_work[-1].unlink(missing_ok=True)
        in_work.append(tmp_path / f"staged-{len(in_work)}")
        in_work[-1].touch()
        return files_below(tmp_path)

    assert lasting(find, seconds=0.2) == {stays}
    stays.unlink()
    assert lasting(find) == set()
