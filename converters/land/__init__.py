"""The world's shores, from Natural Earth. `shores.toml` has the credit."""

import tomllib
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

Line = list[tuple[float, float]]


def shores(width: int) -> list[Line]:
    """Return the shorelines, in pixels of a world map of this width.

    The map has north up, and 180 degrees at its left and right edges.
    """
    # A shore that crosses one edge comes in again at the other.
    copies = ((shore + np.array([shift, 0])) for shore in _degrees() for shift in (-360, 0, 360))
    visible = (shore for shore in copies if shore[:, 0].min() < 180 and shore[:, 0].max() > -180)
    return [list(map(tuple, ((shore * (1, -1) + (180, 90)) * (width / 360)).tolist())) for shore in visible]


def mask(width: int) -> Image.Image:
    """Return the map of `shores` as a greyscale image, with 255 for land and 0 for water."""
    image = Image.new("L", (width, width // 2))
    pen = ImageDraw.Draw(image)
    for shore in shores(width):
        (first, _), (last, _) = shore[0], shore[-1]
        around_the_pole = [(last, width / 2), (first, width / 2)] if abs(last - first) > width / 2 else []
        pen.polygon(shore + around_the_pole, fill=0 if _is_lake(shore) and not around_the_pole else 255)
    return image


def _is_lake(shore: Line) -> bool:
    """Return whether a shore encloses water. Shores run clockwise around land."""
    x, y = np.array(shore).T
    return bool((x[:-1] * y[1:] - x[1:] * y[:-1]).sum() < 0)


@cache
def _degrees() -> list[NDArray[np.float64]]:
    """Return each shore as an array of longitudes and latitudes."""
    texts = tomllib.loads(files(__name__).joinpath("shores.toml").read_text())["shores"]
    return [np.array(text.split(), int).reshape(-1, 2).cumsum(axis=0) / 10 for text in texts]
