import pytest

from auxstage.converters.configuration import compare
from auxstage.converters.interface import Change


@pytest.fixture
def changes(source):
    return lambda old, new, syntax=None: compare(source(old, "old"), source(new, "new"), syntax)


def test_keys_are_changed_added_or_removed(changes):
    assert changes("a = 1\nb = 2\nc = 3\n", "c=3 # same\r\nd =\r\na = 5\r\n", "key-value") == [
        Change("added", "d", new=""),
        Change("key", "a", "1", "5"),
        Change("removed", "b", old="2"),
    ]


def test_respelling_a_namelist_is_no_change(changes):
    assert not changes("&g a=1.d0,1.d0 b=T s='x' /", '$G\n S = "x"\n B = .true.\n A = 2*1.\n$END', "namelist")


@pytest.mark.parametrize("size", [20, 50_000])
def test_lines_are_changed_added_or_removed(changes, size):
    old = [f"day {n}" for n in range(1, size + 1)]
    new = [old[0], *old[2:9], "changed", *old[10:-1], "inserted", old[-1]]
    assert changes("\n".join(old), " \r\n".join(new) + "\r\n") == [
        Change("removed", "line 2", old="day 2"),
        Change("key", "line 9", "day 10", "changed"),
        Change("added", f"line {size - 1}", new="inserted"),
    ]


def test_many_changed_lines_are_counted_not_listed(changes):
    old = [f"{n}\n" for n in range(40_000)]
    new = [line if n % 2 else f"x{line}" for n, line in enumerate(old)]
    reported = changes("".join(old), "".join(new))
    assert len(reported) == 1001
    assert reported[-1] == Change("key", "19,000 more lines", differing=19_000)


def test_lines_that_swap_places_in_a_large_file_are_a_change(changes):
    old = [f"{n}\n" for n in range(5000)]
    reported = changes("".join(old), "".join([old[-1], *old[1:-1], old[0]]))
    assert reported == [Change("key", "line 1", "0", "4999"), Change("key", "line 5000", "4999", "0")]
