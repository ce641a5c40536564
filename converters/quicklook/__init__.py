"""Pictures of a file's fields, so that a flipped or empty one is seen at once."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from auxstage.converters.interface import Progress, Source
from auxstage.converters.quicklook.results import Field, Picture

if TYPE_CHECKING:
    from auxstage.converters.isolation import Isolation

WIDTH, MIN_WIDTH, MAX_WIDTH = 1440, 360, 2880


def list_fields(source: Source, isolation: "Isolation | None" = None) -> list[Field]:
    """Return the fields of a NetCDF or NISE file that can be drawn. Raise `InputError` if none can."""
    from auxstage.converters.isolation import guarded

    return guarded([source], isolation, None, _list_fields, source)


def draw(
    source: Source,
    field: str,
    at: Sequence[str] = (),
    width: int = WIDTH,
    caption: bool = False,
    isolation: "Isolation | None" = None,
) -> Picture:
    """Draw one field of a NetCDF or NISE file as a PNG image, `width` pixels wide.

    Each item of `at` is `DIMENSION=LABEL` or `DIMENSION:INDEX`; any other dimension is at its first index. A
    `caption` puts the title and the legend below the map, for a picture that is seen alone.
    """
    from auxstage.converters.isolation import guarded

    return guarded([source], isolation, None, _draw, source, field, at, width, caption)


def _list_fields(source: Source, progress: Progress) -> list[Field]:
    from auxstage.converters.quicklook import drawing

    return drawing.list_fields(source)


def _draw(
    source: Source, field: str, at: Sequence[str], width: int, caption: bool, progress: Progress
) -> Picture:
    from auxstage.converters.quicklook import drawing

    return drawing.draw(source, field, at, width, caption)
