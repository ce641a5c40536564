"""What changed between two configurations, or two texts."""

from collections import Counter
from collections.abc import Iterator, Mapping
from difflib import SequenceMatcher
from itertools import islice, zip_longest

from auxstage.converters.interface import Change

MAX_CHANGES_SHOWN = 1000

_MAX_LINES_ALIGNED = 1000
"""difflib can take cubic time."""
_MAX_LINES_SPLIT = 500_000
"""What follows counts as one line, to bound the memory."""
_MAX_LINE_SHOWN = 500

_Pair = tuple[int | None, int | None]
"""The index of an old line and of the new line in its place."""


def of_keys(old: Mapping[str, str], new: Mapping[str, str]) -> list[Change]:
    changes = [
        Change("key" if key in old else "added", key, old.get(key), value)
        for key, value in new.items()
        if old.get(key) != value
    ]
    return changes + [Change("removed", key, old=value) for key, value in old.items() if key not in new]


def of_lines(old_text: str, new_text: str) -> list[Change]:
    """Lines have their number in the new text; removed ones, in the old. Trailing blanks do not count."""
    old, new = _lines(old_text), _lines(new_text)
    pairs = _differing(old, new)
    changes = []
    for i, j in islice(pairs, MAX_CHANGES_SHOWN):
        was = None if i is None else old[i][:_MAX_LINE_SHOWN]
        if j is not None:
            now = new[j][:_MAX_LINE_SHOWN]
            changes.append(Change("added" if i is None else "key", f"line {j + 1}", was, now))
        elif i is not None:
            changes.append(Change("removed", f"line {i + 1}", was))
    if more := sum(1 for _ in pairs):
        changes.append(Change("key", f"{more:,} more lines", differing=more))
    return changes


def _lines(text: str) -> list[str]:
    return [line.rstrip(" \t") for line in text.rstrip(" \t\n").split("\n", _MAX_LINES_SPLIT)]


def _differing(old: list[str], new: list[str]) -> Iterator[_Pair]:
    shortest = min(len(old), len(new))
    start = next((i for i in range(shortest) if old[i] != new[i]), shortest)
    tail = next((i for i in range(shortest - start) if old[-1 - i] != new[-1 - i]), shortest - start)
    old, new = old[start : len(old) - tail], new[start : len(new) - tail]
    if max(len(old), len(new)) <= _MAX_LINES_ALIGNED:
        for tag, i1, i2, j1, j2 in SequenceMatcher(None, old, new).get_opcodes():
            if tag != "equal":
                yield from zip_longest(range(start + i1, start + i2), range(start + j1, start + j2))
    else:
        for i, j in _walk(old, new):
            yield None if i is None else start + i, None if j is None else start + j


def _walk(old: list[str], new: list[str]) -> Iterator[_Pair]:
    """One pass that misses no change, though it may tell more than the fewest."""
    old_ahead, new_ahead = Counter(old), Counter(new)
    i = j = 0
    while i < len(old) and j < len(new):
        old_returns, new_was_there = new_ahead[old[i]] > 0, old_ahead[new[j]] > 0
        takes_old, takes_new = new_was_there or not old_returns, old_returns or not new_was_there
        if old[i] != new[j]:
            yield i if takes_old else None, j if takes_new else None
        old_ahead[old[i]] -= takes_old
        new_ahead[new[j]] -= takes_new
        i, j = i + takes_old, j + takes_new
    yield from zip_longest(range(i, len(old)), range(j, len(new)))
