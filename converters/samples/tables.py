"""The values of NetCDF samples that are worth a look. Any other variable gets noise."""

import calendar
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from auxstage.converters.met.named_grids import grid_named
from auxstage.converters.netcdf.layout import Layout
from auxstage.converters.samples import NetCdf
from auxstage.converters.samples.weather import Values, Weather

VariableContents = dict[str, tuple[Any, str, str]]
"""By variable: its values, long name and units."""

_HALF_LEVELS = np.array([1, 0.9, 0.5, 0.1])
_EPOCH = datetime(1950, 1, 1, tzinfo=UTC)


def content(sample: NetCdf, layout: Layout) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the sample's values and attributes, as `samples.netcdf.write` takes them."""
    make = {"REF_DEM___": _elevation, "REF_LER___": _albedo, "LUT_NO2AMF": _air_mass_factors}.get(sample.type)
    if sample.times:
        make = _model_output
    variables = make(sample) if make else {}
    variables = {key: contents for key, contents in variables.items() if key in layout.variables}
    attributes = {
        f"{key}:{name}": text
        for key, (_, long_name, units) in variables.items()
        for name, text in (("long_name", long_name), ("units", units))
        if text
    }
    return {key: values for key, (values, _, _) in variables.items()}, attributes


def _centres(step: float) -> tuple[Values, Values]:
    return np.arange(step / 2 - 90, 90, step), np.arange(step / 2 - 180, 180, step)


def _model_output(sample: NetCdf) -> VariableContents:
    lat, lon = _centres(3)
    steps = [Weather(lat[:, None], lon[None], time.timestamp() / 3600) for time in sample.times]
    sigmas = (_HALF_LEVELS[1:] + _HALF_LEVELS[:-1]) / 2
    northern = 0.5 + 0.5 * np.tanh(lat[:, None] / 25)

    def gas(background: float, north: float, sources: float) -> Values:
        return np.array(
            [
                [background + north * northern + sources * weather.pollution * sigma**4 for sigma in sigmas]
                for weather in steps
            ]
        )

    is_co = sample.type == "AUX_CTM_CO"
    mix = gas(5e-8, 7e-8, 2e-7) if is_co else gas(1.82e-6, 1e-7, 1.2e-7)
    days = [(time - _EPOCH) / timedelta(days=1) for time in sample.times]
    return {
        "lat": (lat, "latitude", "degrees_north"),
        "lon": (lon, "longitude", "degrees_east"),
        "time": (days, "time", "days since 1950-01-01 00:00:00"),
        "date": ([time.timetuple()[:6] for time in sample.times], "date and time", ""),
        **dict.fromkeys(("hyai", "a_bnds"), (0 * _HALF_LEVELS, "hybrid A at interfaces", "Pa")),
        **dict.fromkeys(("hybi", "b_bnds"), (_HALF_LEVELS, "hybrid B at interfaces", "1")),
        "hyam": (0 * sigmas, "hybrid A at midpoints", "Pa"),
        "hybm": (sigmas, "hybrid B at midpoints", "1"),
        "ps": ([weather.pressure for weather in steps], "surface pressure", "Pa"),
        "surface_altitude": (steps[0].altitude, "surface altitude", "m"),
        "tropopause_layer_index": (
            [2 + (weather.ozone < 0.006) for weather in steps],
            "highest tropospheric layer",
            "",
        ),
        "t": ([[weather.temperature(sigma) for sigma in sigmas] for weather in steps], "temperature", "K"),
        "no2": (gas(2e-11, 5e-11, 8e-9), "volume mixing ratio of NO2", "1"),
        "so2": (gas(1e-11, 3e-11, 3e-9), "volume mixing ratio of SO2", "1"),
        "ch2o": (gas(2e-10, 1e-10, 2e-9), "volume mixing ratio of HCHO", "1"),
        "mix": (mix, f"dry air mole fraction of {'CO' if is_co else 'CH4'}", "mole mole-1"),
    }


def _elevation(sample: NetCdf) -> VariableContents:
    grid = grid_named("O64")
    rows = np.repeat(np.arange(len(grid.latitudes)), grid.row_lengths)
    columns = np.arange(grid.size) - grid.row_starts[rows]
    ground = Weather(grid.latitudes[rows], columns * 360 / grid.row_lengths[rows])
    reduced: VariableContents = {
        "rgrid": (rows * grid.row_lengths.max() + columns, "", ""),
        "latdim": (grid.latitudes, "latitude", "degrees_north"),
        "londim": (np.arange(grid.row_lengths.max()), "", ""),
        "latitudes": (ground.latitude, "latitude", "degrees_north"),
        "longitudes": (ground.longitude, "longitude", "degrees_east"),
        "n_longitude": (grid.row_lengths, "", ""),
        "n_longitude_sum": (grid.row_starts, "", ""),
        "altitude": (ground.altitude, "surface altitude", "m"),
        "altitude_std": (0.1 * ground.altitude, "standard deviation of the altitude", "m"),
        "altitude_max": (np.rint(1.3 * ground.altitude), "highest altitude", "m"),
        "altitude_min": (np.rint(0.7 * ground.altitude), "lowest altitude", "m"),
        "surface_classification": (1 - ground.is_land, "land (0) or water (1)", ""),
    }
    groups = ("DEM_RADIUS_05000", "DEM_RADIUS_15000", "DEM_RADIUS_03000", "ECMWF_DEM_N640")
    lat, lon = _centres(1)
    areas = np.outer(np.cos(np.radians(lat)), np.full(len(lon), 111_195.0**2))
    return {f"{group}/{name}": contents for group in groups for name, contents in reduced.items()} | {
        "TM5_DEM_1x1/latitudes": (lat, "latitude", "degrees_north"),
        "TM5_DEM_1x1/longitudes": (lon, "longitude", "degrees_east"),
        "TM5_DEM_1x1/latitude_bounds": (np.add.outer(lat, [-0.5, 0.5]), "", ""),
        "TM5_DEM_1x1/longitude_bounds": (np.add.outer(lon, [-0.5, 0.5]), "", ""),
        "TM5_DEM_1x1/cell_area": (areas, "cell area", "m2"),
        "TM5_DEM_1x1/altitude": (Weather(lat[:, None], lon[None]).altitude, "surface altitude", "m"),
    }


def _albedo(sample: NetCdf) -> VariableContents:
    lat, lon = _centres(3)
    months = [Weather(lat[None], lon[:, None], 730.5 * (month + 0.5)) for month in range(12)]
    snowy = np.array([[0.9 * month.albedo, month.albedo] for month in months])
    variables: VariableContents = {
        "latitude": (lat, "latitude", "degrees_north"),
        "longitude": (lon, "longitude", "degrees_east"),
        "month": (np.array(calendar.month_name[1:], object), "month", ""),
        "wavelength": ([440, 758], "wavelength", "nm"),
        "polynomial_coefficients_index": ([0], "", ""),
    }
    for scene, albedo in (("clear", np.minimum(snowy, 0.35)), ("snice", snowy)):
        variables |= {
            f"minimum_LER_{scene}": (albedo, "surface reflectivity", "1"),
            f"uncertainty_{scene}": (0.01 + 0.05 * albedo, "uncertainty of the reflectivity", "1"),
            f"polynomial_coefficients_{scene}": (0.02 * albedo[..., None], "directional term", "1"),
            f"flag_{scene}": (albedo > 0.5, "snow or ice", ""),
            f"age_{scene}": (0 * albedo, "age in months", ""),
        }
    return variables


def _air_mass_factors(sample: NetCdf) -> VariableContents:
    albedo, cosines = np.array([0, 0.05, 0.2, 0.5, 0.8, 1]), np.linspace(0.2, 1, 9)
    grounds, pressures, azimuths = (
        np.array([1013, 800, 600]),
        np.linspace(1000, 50, 12),
        np.array([0, 90, 180]),
    )
    bright, ground, p, azimuth, mu0, mu = np.ix_(albedo, grounds, pressures, azimuths, cosines, cosines)
    hidden = 0.8 * (1 - bright) * np.minimum(p / ground, 1) ** 2
    amf = (1 / mu0 + 1 / mu) * (1 - hidden) * (1 + 0.03 * np.cos(np.radians(azimuth)))
    amf *= 1 + 0.015 * sample.revision * (bright >= 0.8) * (p > 700)
    return {
        "albedo": (albedo, "surface albedo", "1"),
        "p_surface": (grounds, "surface pressure", "hPa"),
        "p": (pressures, "pressure", "hPa"),
        "dphi": (azimuths, "relative azimuth angle", "degree"),
        **dict.fromkeys(("mu", "mu0"), (cosines, "cosine of the zenith angle", "1")),
        **dict.fromkeys(("vza", "sza"), (np.degrees(np.arccos(cosines)), "zenith angle", "degree")),
        "amf": (amf, "box air mass factor", "1"),
    }
