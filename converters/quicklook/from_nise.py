"""NISE as it is delivered: its two polar maps, on one of the world."""

from collections.abc import Sequence

import numpy as np

from auxstage.converters.interface import Source
from auxstage.converters.nise import ease, reading
from auxstage.converters.quicklook.raster import Raster, Statistics, pixel_centres
from auxstage.converters.quicklook.results import Field

_EQUATOR = float(ease.cells_from_pole(np.zeros(1))[0])


class NiseReader:
    """A `Reader` of a NISE file, which it certifies and reads whole."""

    def __init__(self, source: Source) -> None:
        maps = reading.read(source)
        self._hemispheres = maps.north, maps.south
        self.fields = {
            "Extent": Field("Extent", "Snow and ice extent", None, "map", []),
            "Age": Field("Age", "Age of the observation", "day", "map", []),
        }

    def read(self, name: str, indices: Sequence[int], width: int) -> Raster:
        """Return `Extent` or `Age` at each pixel of a world map. NISE has no use for `indices`."""
        north, south = (
            np.where(
                hemisphere.extent == ease.CORNER,
                np.nan,
                hemisphere.extent if name == "Extent" else hemisphere.age,
            )
            for hemisphere in self._hemispheres
        )
        latitudes, longitudes = pixel_centres(width)
        # The cell that is nearest to a point at the equator may lie beyond it, and be undefined.
        radii = np.minimum(ease.cells_from_pole(latitudes), _EQUATOR - 0.75)[:, None]
        down, right = (
            np.rint(radii * component(np.radians(longitudes))).astype(int) for component in (np.cos, np.sin)
        )
        columns = ease.POLE + right
        values = np.where(
            latitudes[:, None] > 0, north[ease.POLE + down, columns], south[ease.POLE - down, columns]
        )
        on_earth = np.hypot(*np.ogrid[-ease.POLE : ease.POLE + 1, -ease.POLE : ease.POLE + 1]) <= _EQUATOR
        statistics = Statistics()
        statistics.add(np.concatenate([north[on_earth], south[on_earth]]))
        return Raster(values, statistics, classes=name.lower())
