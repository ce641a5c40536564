"""Plausible fields from a few formulas: real shores, seasons, and waves that travel east. Not a model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import ImageFilter

from auxstage.converters import land

Values = NDArray[Any]

_WIDTH = 720
# Latitude, longitude, their half-widths, and a height in metres or a strength.
_MOUNTAINS = (
    (33, 88, 6, 15, 4800),
    (42, -111, 12, 8, 1900),
    (-20, -68, 15, 3.5, 3800),
    (73, -41, 8, 14, 2600),
    (3, 37, 12, 6, 1300),
    (35, 50, 6, 14, 1200),
)
_CITIES = ((35, 116, 6, 8, 1), (51, 7, 4, 10, 0.6), (40, -79, 4, 9, 0.5), (26, 80, 4, 8, 0.5))
_FIRES = ((-26, 28, 3, 4, 0.4), (5, 15, 7, 18, 0.25), (-12, -55, 7, 10, 0.2))


@dataclass(frozen=True)
class Weather:
    """The made-up weather at some points, given in degrees, `hour` hours after the start of 1970."""

    latitude: Values
    longitude: Values
    hour: float = 0

    @cached_property
    def is_land(self) -> Values:
        """Return whether each point lies on land."""
        return self._from_map(blur=0) > 0.5

    @cached_property
    def is_ice_sheet(self) -> Values:
        """Return whether each point lies on the ice of Antarctica or Greenland."""
        return self.is_land & ((self.latitude < -62) | (self._bumps([(73, -41, 14, 20, 1)]) > 0.35))

    @cached_property
    def altitude(self) -> Values:
        """Return the height of the surface in metres, which is 0 at sea."""
        plateau = 400 + 2500 * np.clip((-66 - self.latitude) / 12, 0, 1)
        return np.asarray(self.is_land * self._from_map(blur=5) * (plateau + self._bumps(_MOUNTAINS)))

    @cached_property
    def pressure(self) -> Values:
        """Return the surface pressure in Pa."""
        belts = 700 * self._belt(32, 12) - 2200 * np.exp(-(((self.latitude + 63) / 10) ** 2))
        return np.asarray((101100 + belts + 1800 * self._storms) * np.exp(-self.altitude / 8200))

    def temperature(self, sigma: float) -> Values:
        """Return the temperature in K where the pressure is `sigma` times that at the ground."""
        stratosphere = 222 - 22 * self._belt(0, 28) + 12 * self._summer + 3 * self._storms
        return np.asarray(np.maximum(self._at_ground * sigma**0.19, stratosphere if sigma < 0.3 else 0))

    def humidity(self, sigma: float) -> Values:
        """Return the specific humidity in kg kg-1 where the pressure is `sigma` times that at the ground."""
        saturated = 0.0038 * np.exp(0.062 * (self._at_ground - 273))
        deserts = 0.7 * self._belt(24, 11) * self._from_map(blur=8)
        return np.asarray(
            3e-6 * (1 + 0.1 * self._storms) + saturated * (0.6 + 0.25 * self.cloud) * (1 - deserts) * sigma**3
        )

    @cached_property
    def frost(self) -> Values:
        """Return how many degrees the ground is below the temperature at which snow stays."""
        return 265 - self._at_ground

    @cached_property
    def sea_ice(self) -> Values:
        """Return the share of the sea that ice covers, from 0 to 1. Land is not masked."""
        edge = np.where(self.latitude > 0, 71, 63) + 5 * self._summer + 3 * self._wave(2, 0, 1)
        return np.asarray(np.clip((abs(self.latitude) - edge + self._storms) / 7, 0, 1))

    @cached_property
    def snow_depth(self) -> Values:
        """Return the depth of snow in metres of water."""
        return np.where(self.is_ice_sheet, 1, self.is_land * np.clip(self.frost / 80, 0, 0.5))

    @cached_property
    def albedo(self) -> Values:
        """Return the surface albedo, from 0 to 1, with snow and sea ice."""
        bare = 0.06 + self.is_land * (0.09 + 0.2 * self._belt(24, 10))
        white = np.where(self.is_land, np.minimum(12 * self.snow_depth, 1), 0.8 * self.sea_ice)
        return bare + (0.82 - bare) * white

    @cached_property
    def ozone(self) -> Values:
        """Return the total column of ozone in kg m-2."""
        mid_latitudes = np.where(self.latitude > 0, 125, 70) * self._belt(60, 26)
        return np.asarray((255 + mid_latitudes - 35 * self._storms) / 46698)

    @cached_property
    def eastward_wind(self) -> Values:
        """Return the eastward wind near the surface in m s-1."""
        westerlies = np.where(self.latitude > 0, 6, 11) * self._belt(50, 12)
        return np.asarray((westerlies - 6 * self._belt(14, 11) + 6 * self._storms) * (1 - 0.5 * self.is_land))

    @cached_property
    def northward_wind(self) -> Values:
        """Return the northward wind near the surface in m s-1."""
        trades = -3 * np.tanh((self.latitude - 5) / 4) * self._belt(8, 14)
        return np.asarray(
            (trades + 9 * self._belt(50, 17) * self._wave(5, 0.5, 1.6)) * (1 - 0.5 * self.is_land)
        )

    @cached_property
    def cloud(self) -> Values:
        """Return the cloud cover, from 0 to 1."""
        convection = np.exp(-(((self.latitude - 4 - 3 * self._wave(3, 0, 0)) / 7) ** 2))
        return np.asarray(
            np.clip(0.15 + convection * (0.6 + 0.4 * self._wave(11, -0.2, 0)) - 0.8 * self._storms, 0, 1)
        )

    @cached_property
    def pollution(self) -> Values:
        """Return the strength of the pollution from cities and fires, from 0 to about 1."""
        return self._bumps(_CITIES + _FIRES) * (1 + 0.3 * self._wave(7, 0.5, 0))

    @cached_property
    def _at_ground(self) -> Values:
        """Return the temperature at the ground in K."""
        inland = self._from_map(blur=8)
        by_latitude = 301 - 42 * np.sin(np.radians(self.latitude)) ** 2 + (4 + 16 * inland) * self._summer
        sun = np.cos(np.radians(self.longitude + 15 * (self.hour % 24 - 14))) * self._belt(0, 60)
        return np.asarray(by_latitude + 5 * inland * sun + 4 * self._storms - 0.0065 * self.altitude)

    @cached_property
    def _summer(self) -> Values:
        """Return the season: 1 at the summer pole in midsummer, and -1 at the other."""
        return np.asarray(
            np.sin(np.radians(self.latitude)) * np.cos(2 * np.pi * (self.hour / 24 - 200) / 365.25)
        )

    @cached_property
    def _storms(self) -> Values:
        waves = 0.55 * self._wave(5, 0.5, 0) + 0.3 * self._wave(8, 0.7, 2) + 0.25 * self._wave(3, 0.2, 4)
        return self._belt(50, 17) * waves

    def _wave(self, number: int, degrees_an_hour: float, phase: float) -> Values:
        """Return a wave from -1 to 1 that travels east, with `number` crests around the globe."""
        east = self.longitude - degrees_an_hour * self.hour % 360
        return np.asarray(np.sin(number * np.radians(east) + phase + np.sin(self.latitude / 11 + number)))

    def _belt(self, latitude: float, width: float) -> Values:
        """Return a weight that is 1 at this latitude in both hemispheres, and falls off over `width`."""
        return np.exp(-(((abs(self.latitude) - latitude) / width) ** 2))

    def _bumps(self, bumps: Sequence[tuple[float, ...]]) -> Values:
        """Return the sum of bell-shaped hills, each given as a row like those of `_MOUNTAINS`."""
        east = (self.longitude + 180) % 360 - 180
        hills = (
            size * np.exp(-(((self.latitude - lat) / tall) ** 2) - ((east - lon) / wide) ** 2)
            for lat, lon, tall, wide, size in bumps
        )
        return np.asarray(sum(hills))

    def _from_map(self, blur: int) -> Values:
        """Return the share of land around each point, blurred over `blur` pixels of half a degree."""
        rows = np.clip((90 - self.latitude) * (_WIDTH / 360), 0, _WIDTH // 2 - 1).astype(int)
        columns = ((self.longitude + 180) * (_WIDTH / 360)).astype(int) % _WIDTH
        return np.asarray(_land_share(blur)[rows, columns])


@cache
def _land_share(blur: int) -> Values:
    image = land.mask(_WIDTH)
    return np.asarray(np.asarray(image.filter(ImageFilter.GaussianBlur(blur)) if blur else image) / 255)
