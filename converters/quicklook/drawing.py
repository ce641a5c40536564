"""Open a file, work out which field, step and level are meant, and draw that."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

from PIL import Image

from auxstage.converters import formats
from auxstage.converters.formats import Format
from auxstage.converters.interface import Source
from auxstage.converters.netcdf.reading import as_input_error, open_netcdf, read_header
from auxstage.converters.quicklook import colours, painting
from auxstage.converters.quicklook.from_netcdf import NetCdfReader
from auxstage.converters.quicklook.from_nise import NiseReader
from auxstage.converters.quicklook.raster import Reader
from auxstage.converters.quicklook.results import Dimension, Field, Look, Picture, Position

_REMEDY = "Judge it with `auxstage check`."
_REMEDIES_BY_FORMAT: dict[Format | None, str] = {
    Format.GRIB: "Draw what `auxstage convert` makes of it.",
    Format.TEXT: "Read it as it is.",
}


def list_fields(source: Source) -> list[Field]:
    """Return the fields of the file that can be drawn. This runs in the calling process."""
    with _open_reader(source) as reader:
        return list(reader.fields.values())


def draw(source: Source, name: str, at: Sequence[str], width: int, caption: bool) -> Picture:
    """Draw the named field in the calling process. The arguments are those of `quicklook.draw`."""
    with _open_reader(source) as reader:
        if not (field := reader.fields.get(name)):
            raise source.error(
                f"has no field {name!r} to draw. Choose from {_list_some(list(reader.fields))}."
            )
        positions = _positions(source, field, at)
        with as_input_error(source, f"{name} cannot be drawn", _REMEDY):
            raster = reader.read(name, [position.index for position in positions], width // 2 * 2)
    pixels, legend = colours.colourise(raster)
    image, statistics = Image.fromarray(pixels), raster.tally
    if raster.axes:
        painting.add_axes(image, *raster.axes)
    else:
        painting.add_geography(image)
    look = Look(
        field=name,
        long_name=field.long_name,
        units=field.units,
        kind=field.kind,
        at=positions,
        minimum=statistics.minimum,
        maximum=statistics.maximum,
        points=statistics.points,
        missing_share=statistics.missing / statistics.points,
        legend=legend,
        width=image.width,
        height=image.height,
    )
    if caption:
        image = painting.with_caption(image, look)
    return Picture(look, painting.as_png(image))


@contextmanager
def _open_reader(source: Source) -> Iterator[Reader]:
    """Open the file with the reader for its format, or raise `InputError` if it has nothing to draw."""
    if source.path.exists() and not source.path.is_file():
        raise source.error("is not a regular file. Name the file itself, not a folder or a pipe.")
    format_ = formats.recognise(source.path)
    if format_ is Format.HDF4:
        yield NiseReader(source)
        return
    if format_ is not Format.NETCDF:
        remedy = _REMEDIES_BY_FORMAT.get(format_, "If it is packed, unpack it.")
        what = format_.value if format_ else "of no format that can be drawn"
        raise source.error(f"is {what}, and only NetCDF and NISE have a quick-look. {remedy}")
    # This refuses a truncated file, and one that would have the library read other files.
    read_header(source)
    with open_netcdf(source) as root:
        with as_input_error(source, "its variables cannot be listed", _REMEDY):
            reader = NetCdfReader(root)
        if not reader.fields:
            raise source.error("has no map, nor any table of two dimensions, to draw. Read it with ncdump.")
        yield reader


def _positions(source: Source, field: Field, at: Sequence[str]) -> list[Position]:
    """Return the position along each dimension that is not drawn: that in `at`, or else the first."""
    known = {dimension.name: dimension for dimension in field.dimensions}
    chosen: dict[str, int] = {}
    for choice in at:
        if not (match := re.fullmatch(r"([^=:]+)([=:])(.*)", choice)):
            raise source.error(f"{choice!r} is no position. Write DIMENSION=LABEL or DIMENSION:INDEX.")
        name, sign, text = match.groups()
        if not (dimension := known.get(name)):
            remedy = f"It has {_list_some(list(known))}." if known else "It has none: leave it out."
            raise source.error(f"{field.name} has no dimension {name!r} to choose from. {remedy}")
        if name in chosen:
            raise source.error(f"{name} is given twice. Leave one out.")
        if sign == "=":
            if (found := _index_of(dimension, text)) is None:
                raise source.error(f"{name} has no {text!r}. Choose from {_list_some(dimension.labels)}.")
            chosen[name] = found
        elif re.fullmatch(r"[0-9]{1,18}", text) and int(text) < dimension.size:
            chosen[name] = int(text)
        else:
            raise source.error(f"{name} has no index {text!r}. Choose from 0 to {dimension.size - 1}.")
    positions = []
    for dimension in field.dimensions:
        index = chosen.get(dimension.name, 0)
        label = dimension.labels[index] if index < len(dimension.labels) else index
        positions.append(Position(dimension.name, index, label))
    return positions


def _index_of(dimension: Dimension, text: str) -> int | None:
    """Return the index of the label that equals `text` as a word, a number or a time, or None."""
    readings: list[str | float] = [text]
    with suppress(ValueError):
        readings.append(float(text))
    with suppress(ValueError, OverflowError):
        time = datetime.fromisoformat(text)
        readings.append(f"{time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}")
    return next((index for index, label in enumerate(dimension.labels) if label in readings), None)


def _list_some(items: Sequence[object]) -> str:
    return ", ".join(map(str, items if len(items) <= 16 else [*items[:12], "...", items[-1]]))
