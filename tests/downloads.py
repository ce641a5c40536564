"""GRIB as MARS and the Climate Data Store give it, made from formulas whose value is known everywhere."""

from datetime import timedelta
from typing import NamedTuple

import eccodes
import numpy as np

from auxstage.converters.samples.grib import PV
from tests.forecast_files import REQUIRED, RUN, Q, T, Z

LNSP = 152
ERA5 = {"marsClass": "ea", "marsStream": "oper", "experimentVersionNumber": "0001"}


class Formula(NamedTuple):
    """A constant, and multiples of a point's three Cartesian coordinates. It is smooth at the poles too."""

    mean: float
    north: float = 0
    greenwich: float = 0
    east: float = 0

    def __call__(self, latitude, longitude):
        lat, lon = np.radians(latitude), np.radians(longitude)
        around = self.greenwich * np.cos(lon) + self.east * np.sin(lon)
        return self.mean + self.north * np.sin(lat) + np.cos(lat) * around

    def coefficients(self, waves):
        """The same in ECMWF's harmonics, of which those of degree 1 are 3^½ sin(lat) and 1.5^½ cos(lat)."""
        series = np.zeros((waves + 1) * (waves + 2) // 2, complex)
        series[:2] = self.mean, self.north / 3**0.5
        series[waves + 1] = (self.greenwich - 1j * self.east) / (2 * 1.5**0.5)
        return series.view(float)


def formula(parameter, hours=0, level=0):
    """The field of a parameter, some hours after `RUN`. It is linear in time."""
    mean, amplitude = {
        T: (200 + level / 2, 10),
        Q: (0.002 + level * 2e-5, 0.001),
        LNSP: (11.48, 0.02),
        Z: (9000, 4000),
        **dict(
            zip(
                REQUIRED.values(),
                ((98000, 2000), (0.0065, 0.001), (0.5, 0.2), (1, 0.3), (1, 5), (-2, 4)),
                strict=True,
            )
        ),
    }[parameter]
    return Formula(
        mean + amplitude * hours / 200 * (parameter != Z), *(amplitude * np.array([0.6, -0.5, 0.4]))
    )


def spectral(waves=21):
    return {"sample": "sh_ml", "J": waves, "K": waves, "M": waves, "JS": 1, "KS": 1, "MS": 1}


def octahedral(order=48):
    rows = 20 + 4 * np.arange(order)
    north = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(2 * order)[0][-1]))
    keys = {"sample": "reduced_gg_pl_32", "N": order, "Nj": 2 * order, "pl": np.append(rows, rows[::-1])}
    return keys | _corners(north, -north, 0, 360 - 360 / rows[-1])


def regular(columns=180, rows=91, *, north=90, south=-90, west=0, east=None, **scanning):
    """A latitude-longitude grid, whose corners are put in the order of its scanning mode."""
    east = west + 360 - 360 / columns if east is None else east
    latitudes = (south, north) if scanning.get("jScansPositively") else (north, south)
    longitudes = (east, west) if scanning.get("iScansNegatively") else (west, east)
    return {
        "sample": "regular_ll_pl",
        "Ni": columns,
        "Nj": rows,
        "iDirectionIncrementInDegrees": (east - west) / (columns - 1),
        "jDirectionIncrementInDegrees": (north - south) / (rows - 1),
        **scanning,
        **_corners(*latitudes, *longitudes),
    }


def regular_gaussian():
    return {"sample": "regular_gg_pl"}


def _corners(*degrees):
    keys = (
        f"{axis}Of{end}GridPointInDegrees" for axis in ("latitude", "longitude") for end in ("First", "Last")
    )
    return dict(zip(keys, map(float, degrees), strict=True))


def field(parameter, form, values=None, *, time=RUN, step=0, level=0, edition=2, **keys):
    """Return a message. `values` is an array, or a function of the points that eccodes says it has.

    By default it is the parameter's `formula`. NaN is a missing point.
    """
    hours = (time - RUN) / timedelta(hours=1) + step
    values = formula(parameter, hours, level) if values is None else values
    form = dict(form)
    handle = eccodes.codes_grib_new_from_samples(f"{form.pop('sample')}_grib{edition}")
    place = (
        {"typeOfLevel": "hybrid", "level": level, "PVPresent": 1, "pv": PV}
        if level
        else {"typeOfLevel": "surface"}
    )
    when = {"dataDate": int(f"{time:%Y%m%d}"), "dataTime": time.hour * 100, "step": step}
    what = {"marsType": "fc" if step else "an", "paramId": parameter, "bitsPerValue": 24}
    try:
        eccodes.codes_set(handle, "setLocalDefinition", 1)
        operational = {**ERA5, "marsClass": "od"}
        for key, value in (form | operational | when | place | what | keys).items():
            (eccodes.codes_set_array if np.ndim(value) else eccodes.codes_set)(handle, key, value)
        if "J" in form:
            values = values.coefficients(form["J"]) if callable(values) else values
        elif callable(values):
            size = (
                form["pl"].sum()
                if "pl" in form
                else eccodes.codes_get(handle, "Ni") * eccodes.codes_get(handle, "Nj")
            )
            eccodes.codes_set_values(handle, np.arange(size, dtype=float))
            values = values(*(eccodes.codes_get_array(handle, key) for key in ("latitudes", "longitudes")))
        if np.isnan(values).any():
            eccodes.codes_set(handle, "missingValue", 1e20)
            eccodes.codes_set(handle, "bitmapPresent", 1)
        eccodes.codes_set(handle, "bitsPerValue", keys.get("bitsPerValue", 24))
        eccodes.codes_set_values(handle, np.nan_to_num(values, nan=1e20))
        return eccodes.codes_get_message(handle)
    finally:
        eccodes.codes_release(handle)


def model_levels(levels=(60, 137), **when):
    """One time as MARS gives it by default: t and lnsp as harmonics, and q on the model's own grid."""
    profiles = (
        field(parameter, form, level=level, **when)
        for level in levels
        for parameter, form in ((T, spectral()), (Q, octahedral()))
    )
    return field(LNSP, spectral(), level=1, **when) + b"".join(profiles)


def single_levels(names=("tco3", "ci", "sd", "u10", "v10"), **when):
    """One time as the Climate Data Store gives it: GRIB 1 on a regular grid."""
    return b"".join(field(REQUIRED[name], regular(), edition=1, **when) for name in names)
