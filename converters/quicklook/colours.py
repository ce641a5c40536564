"""From values to colours, and the legend that says how."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from auxstage.converters.quicklook.raster import Raster
from auxstage.converters.quicklook.results import Legend, Swatch

Pixels = NDArray[np.uint8]

MISSING = Swatch("#ff2ea6", "missing (striped)")
_STRIPE = "#3a3a3a"
_STOPS = 9

# The first and last value of each class.
CLASSES = {
    "extent": (
        (255, 255, Swatch("#12304f", "ocean")),
        (1, 33, Swatch("#2f6fb0", "sea ice, 1 to 33 %")),
        (34, 66, Swatch("#62a5db", "sea ice, 34 to 66 %")),
        (67, 100, Swatch("#a9d6f2", "sea ice, 67 to 100 %")),
        (101, 101, Swatch("#cfc4ee", "permanent ice")),
        (103, 103, Swatch("#ffffff", "dry snow")),
        (104, 104, Swatch("#e8d98a", "wet snow")),
        (0, 0, Swatch("#66784a", "snow-free land")),
        (252, 252, Swatch("#8f8f8f", "mixed pixel at a coast")),
        (253, 253, Swatch("#e6802b", "suspect ice value")),
    ),
    "age": (
        (0, 0, Swatch("#12304f", "this day")),
        (1, 1, Swatch("#2f7fa8", "1 day old")),
        (2, 2, Swatch("#7cc9a8", "2 days old")),
        (3, 254, Swatch("#f2e98a", "3 days or older")),
        (255, 255, Swatch("#8f8f8f", "undetermined")),
    ),
}
_NO_CLASS = Swatch("#c1121f", "not a value of NISE")


def colourise(raster: Raster) -> tuple[Pixels, Legend]:
    """Return the raster as RGB pixels, with their legend. Missing values are striped."""
    is_missing = np.isnan(raster.values)
    values = np.where(is_missing, raster.tally.minimum or 0, raster.values)
    if raster.classes:
        pixels, legend = _in_classes(values, CLASSES[raster.classes])
    else:
        pixels, legend = _on_scale(values, raster.tally.minimum, raster.tally.maximum)
    rows, columns = np.nonzero(is_missing)
    pixels[rows, columns] = np.array([rgb(MISSING.colour), rgb(_STRIPE)])[(rows + columns) // 5 % 2]
    return pixels, legend


def rgb(colour: str) -> tuple[int, ...]:
    """Return the red, green and blue of a colour that is written as `#rrggbb`."""
    return tuple(bytes.fromhex(colour[1:]))


def _in_classes(
    values: NDArray[np.float64], classes: Sequence[tuple[int, int, Swatch]]
) -> tuple[Pixels, Legend]:
    swatches, numbers = [swatch for _, _, swatch in classes], np.full(values.shape, len(classes))
    for number, (first, last, _) in enumerate(classes):
        numbers[(values >= first) & (values <= last)] = number
    if (numbers == len(classes)).any():
        swatches.append(_NO_CLASS)
    palette = np.array([rgb(swatch.colour) for swatch in swatches], np.uint8)
    return palette.take(numbers, axis=0), Legend("classes", swatches, MISSING)


def _on_scale(values: NDArray[np.float64], low: float | None, high: float | None) -> tuple[Pixels, Legend]:
    if low is None or high is None or low == high:
        shares, stops = np.full(values.shape, 0.5), {} if low is None else {0.5: f"{low:.7g}"}
    else:
        # Halved, so that the widest range of doubles does not overflow.
        shares = (values / 2 - low / 2) / (high / 2 - low / 2)
        evenly = np.linspace(0, 1, _STOPS)
        stops = dict(zip(evenly, _distinct(low * (1 - evenly) + high * evenly), strict=True))
    entries = [
        Swatch(f"#{ramp()[round(255 * share)].tobytes().hex()}", text) for share, text in stops.items()
    ]
    numbers = np.rint(255 * shares).astype(np.intp)
    return ramp().take(numbers, axis=0, mode="clip"), Legend("scale", entries, MISSING)


def _distinct(numbers: NDArray[np.float64]) -> list[str]:
    """Format the numbers with as many digits as it takes to tell them apart."""
    for digits in range(4, 18):
        texts = [f"{float(f'{number:.{digits}g}'):.{max(digits, 6)}g}" for number in numbers]
        if len(set(texts)) == len(texts):
            break
    return texts


@cache
def ramp() -> Pixels:
    """Return the 256 RGB colours of the scale, from indigo to yellow.

    They are in even steps of CIELAB lightness, so that the scale also reads without colour.
    """
    share = np.linspace(0, 1, 256)
    hue = np.radians(np.interp(share, [0, 0.3, 0.55, 0.8, 1], [305, 265, 185, 128, 98]))
    chroma = np.interp(share, [0, 0.15, 0.35, 0.5, 0.8, 1], [38, 42, 29, 30, 58, 70])
    middle = (14 + 79 * share + 16) / 116
    roots = np.array([middle + chroma * np.cos(hue) / 500, middle, middle - chroma * np.sin(hue) / 200])
    xyz = roots.T**3 * (0.9505, 1, 1.089)
    to_srgb = np.array([[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]])
    linear = np.clip((xyz[:, None] * to_srgb).sum(axis=2), 0, 1)
    encoded = np.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear)
    return np.asarray(np.rint(255 * encoded), np.uint8)
