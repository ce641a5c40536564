"""What StructMetadata says of a file's grids, and how that differs from the EASE-Grid."""

from collections.abc import Iterator, Mapping
from math import isclose

from auxstage.converters.nise import ease

_DEFAULTS = {"GridOrigin": "HDFE_GD_UL"}


def grid_key(name: str) -> str:
    """Return a grid's name in its usual spelling, since tools that copy a file may respell it."""
    return name.replace("_", " ").title()


def grids(metadata: str) -> dict[str, dict[str, str]]:
    """Return the entries of each grid in StructMetadata, by `grid_key`.

    Those of a field are named as in `DimList of Age`.
    """
    found: dict[str, dict[str, str]] = {}
    entries: dict[str, str] = {}
    owner = ""
    for line in metadata.splitlines():
        key, _, value = (part.strip().replace('"', "") for part in line.partition("="))
        if key == "GROUP" and value.startswith(("GRID_", "SWATH_", "POINT_")):
            entries = dict(_DEFAULTS)
        elif key == "GridName":
            found[grid_key(value)] = entries
        elif key in ("DataFieldName", "END_OBJECT"):
            owner = f" of {value}" if key == "DataFieldName" else ""
        else:
            entries[key + owner] = value.replace(" ", "")
    return found


def mismatches(hemisphere: str, entries: Mapping[str, str]) -> Iterator[str]:
    """Yield each way in which a grid's entries differ from the EASE-Grid of that hemisphere."""
    # The pole's latitude is in packed degrees, minutes and seconds. Only eight parameters have a meaning.
    parameters = (ease.EARTH_RADIUS, 0, 0, 0, 0, ease.POLE_LATITUDES[hemisphere] * 1_000_000, 0, 0)
    for key, numbers in {
        "XDim": (ease.SIDE,),
        "YDim": (ease.SIDE,),
        "UpperLeftPointMtrs": (-ease.HALF_WIDTH, ease.HALF_WIDTH),
        "LowerRightMtrs": (ease.HALF_WIDTH, -ease.HALF_WIDTH),
        "ProjParams": parameters,
    }.items():
        if not _starts_with(entries.get(key, ""), numbers):
            yield _mismatch(entries, key, ",".join(f"{number:.11g}" for number in numbers))
    orders = {key: "(YDim,XDim)" for field in ease.FIELDS if (key := f"DimList of {field}") in entries}
    for key, text in {"Projection": "GCTP_LAMAZ", **_DEFAULTS, **orders}.items():
        if entries.get(key) != text:
            yield _mismatch(entries, key, text)


def _mismatch(entries: Mapping[str, str], key: str, expected: str) -> str:
    return f"has {key} {entries.get(key, 'missing')[:100]}, where its EASE-Grid has {expected}"


def _starts_with(text: str, numbers: tuple[float, ...]) -> bool:
    """Return whether a list such as `(1,2,3)` starts with these numbers, each to within a half."""
    found = text.strip("()").split(",")[: len(numbers)]
    try:
        return all(isclose(float(a), b, abs_tol=0.5) for a, b in zip(found, numbers, strict=True))
    except ValueError:
        return False
