"""The origin of a forecast: its centre, MARS class, stream and expver, written as `ecmf/od/oper/0001`.

A `*` stands for any value in a pattern, and for a key that a message does not have.
"""

import re
from collections.abc import Iterable, Mapping, Sequence

ANY = "*"
UNKNOWN = ""
"""The origin of a file that does not state one, as those of release 0.1.0."""
OPERATIONAL = ("ecmf/od/*/0001",)
"""ECMWF's operational suite. Its stream is `oper`, or `scda` for some runs at 06 and 18 UTC."""

_ATTRIBUTES = ("origin_centre", "origin_class", "origin_stream", "origin_expver")
_MAIN_STREAMS = ("oper", "scda")


def of_keys(keys: Iterable[str]) -> str:
    """Join a centre, class, stream and expver. Those that are empty or left off at the end become `*`."""
    words = [re.sub(r"[^0-9a-z*]", "", key.lower()) or ANY for key in keys]
    centre, class_, stream, expver = [*words, *[ANY] * len(_ATTRIBUTES)][: len(_ATTRIBUTES)]
    # MARS takes expver=1 for 0001.
    return f"{centre}/{class_}/{stream}/{expver.zfill(4) if expver.isdigit() else expver}"


def parse(text: str) -> str:
    """Return a pattern as typed, such as `ecmf/ea`, with all four keys. Raise `ValueError` if it is none."""
    if not re.fullmatch(r"(\*|[0-9A-Za-z]+)(/(\*|[0-9A-Za-z]+)){0,3}", text):
        raise ValueError(f"{text!r} is not an origin. Give centre/class/stream/expver, as in ecmf/ea/*/0001")
    return of_keys(text.split("/"))


def agree(one: str, other: str) -> bool:
    """Return whether two origins or patterns differ in no key that both state."""
    pairs = zip(one.split("/"), other.split("/"), strict=False) if one and other else ()
    return all(ours == theirs or ANY in (ours, theirs) for ours, theirs in pairs)


def is_among(origin: str, patterns: Iterable[str]) -> bool:
    """Return whether an origin agrees with any of the patterns."""
    return any(agree(origin, pattern) for pattern in patterns)


def preferred(origins: Iterable[str], operational: Sequence[str]) -> str:
    """Return the origin to take if several have a forecast for one analysis time.

    Operational ones come first, in the order of their patterns. Then come those that state all their keys,
    those with expver 0001, and those of the main streams. The order of `origins` does not matter.
    """

    def rank(origin: str) -> tuple[object, ...]:
        *_, stream, expver = of_keys(origin.split("/")).split("/")
        misses = [not agree(origin, pattern) for pattern in operational]
        is_partial = not origin or ANY in origin
        return (
            all(misses),
            is_partial,
            misses,
            expver != "0001",
            stream not in _MAIN_STREAMS,
            not origin,
            origin,
        )

    return min(origins, key=rank)


def to_attributes(origin: str) -> dict[str, str]:
    """Return the global attributes by which a MET file states its origin."""
    return {
        name: key for name, key in zip(_ATTRIBUTES, origin.split("/"), strict=False) if key not in ("", ANY)
    }


def from_attributes(attributes: Mapping[str, str]) -> str:
    """Return the origin that a file's global attributes state, or `UNKNOWN`."""
    keys = [attributes.get(name, "") for name in _ATTRIBUTES]
    return of_keys(keys) if any(keys) else UNKNOWN
