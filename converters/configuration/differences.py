"""List what changed between two configurations, or two texts."""

from collections import Counter
from collections.abc import Iterator, Mapping
from difflib import SequenceMatcher
from itertools import islice, zip_longest

from auxstage.converters.interface import Change

MAX_CHANGES_SHOWN = 1000

_MAX_LINES_ALIGNED = 1000
"""The most lines that difflib is given, since it can take cubic time."""
_MAX_LINES_SPLIT = 500_000
"""The rest of a longer text counts as one line, to bound the memory."""
_MAX_CHARACTERS_SHOWN = 500

_Pair = tuple[int | None, int | None]
"""The index of an old line and of the new line that replaces it. None if a line is added or removed."""


def of_keys(old: Mapping[str, str], new: Mapping[str, str]) -> list[Change]:
    """Return the keys that were changed or added, followed by those that were removed."""
    changes = [
        Change("key" if key in old else "added", key, old.get(key), value)
        for key, value in new.items()
        if old.get(key) != value
    ]
    return changes + [Change("removed", key, old=value) for key, value in old.items() if key not in new]


def of_lines(old_text: str, new_text: str) -> list[Change]:
    """Return the lines that were changed, added or removed, ignoring trailing blanks.

    A removed line has its number in the old text, and any other its number in the new text. Beyond
    `MAX_CHANGES_SHOWN`, one last change counts the rest.
    """
    old, new = _lines(old_text), _lines(new_text)
    pairs = _differing_pairs(old, new)
    changes = []
    for i, j in islice(pairs, MAX_CHANGES_SHOWN):
        old_line = None if i is None else old[i][:_MAX_CHARACTERS_SHOWN]
        if j is not None:
            new_line = new[j][:_MAX_CHARACTERS_SHOWN]
            changes.append(Change("added" if i is None else "key", f"line {j + 1}", old_line, new_line))
        elif i is not None:
            changes.append(Change("removed", f"line {i + 1}", old_line))
    if more := sum(1 for _ in pairs):
        changes.append(Change("key", f"{more:,} more lines", differing=more))
    return changes


def _lines(text: str) -> list[str]:
    return [line.rstrip(" \t") for line in text.rstrip(" \t\n").split("\n", _MAX_LINES_SPLIT)]


def _differing_pairs(old: list[str], new: list[str]) -> Iterator[_Pair]:
    """Yield the pairs of lines that differ, between the start and the end that both texts share."""
    shortest = min(len(old), len(new))
    start = next((i for i in range(shortest) if old[i] != new[i]), shortest)
    tail = next((i for i in range(shortest - start) if old[-1 - i] != new[-1 - i]), shortest - start)
    old, new = old[start : len(old) - tail], new[start : len(new) - tail]
    if max(len(old), len(new)) <= _MAX_LINES_ALIGNED:
        for tag, i1, i2, j1, j2 in SequenceMatcher(None, old, new).get_opcodes():
            if tag != "equal":
                yield from zip_longest(range(start + i1, start + i2), range(start + j1, start + j2))
    else:
        for i, j in _pairs_in_one_pass(old, new):
            yield None if i is None else start + i, None if j is None else start + j


def _pairs_in_one_pass(old: list[str], new: list[str]) -> Iterator[_Pair]:
    """Yield differing pairs in linear time. No change is missed, but there may be more than the fewest.

    Each round asks whether the current line of each text is still to come in the other:

        old line to come   new line to come   taken as
        yes                no                 the new line was added
        no                 yes                the old line was removed
        both or neither                       a pair, which is a change unless the lines are equal
    """
    old_ahead, new_ahead = Counter(old), Counter(new)
    i = j = 0
    while i < len(old) and j < len(new):
        old_is_kept, new_is_known = new_ahead[old[i]] > 0, old_ahead[new[j]] > 0
        takes_old, takes_new = new_is_known or not old_is_kept, old_is_kept or not new_is_known
        if old[i] != new[j]:
            yield i if takes_old else None, j if takes_new else None
        if takes_old:
            old_ahead[old[i]] -= 1
            i += 1
        if takes_new:
            new_ahead[new[j]] -= 1
            j += 1
    yield from zip_longest(range(i, len(old)), range(j, len(new)))
