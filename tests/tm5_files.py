"""Small TM5 files in the layouts of the Sentinel-5P Level 2 IODD, appendices B.4 to B.6."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import netCDF4
import numpy as np

TYPES = ("AUX_CTMFCT", "AUX_CTMANA", "AUX_CTM_CO", "AUX_CTMCH4")
LEVELS = 3

_STAMP = "%Y%m%dT%H%M%S"
_SURFACE, _PROFILE = ("time", "lat", "lon"), ("time", "lev", "lat", "lon")
_HYBRID = "atmosphere_hybrid_sigma_pressure_coordinate"
_A, _B = np.array([0, 9000, 14000, 0.0]), np.array([1, 0.6, 0.1, 0])


def tm5_name(type_, day: datetime, generated: datetime | None = None) -> str:
    times = (day, _stop(type_, day), _generated(day, generated))
    return f"S5P_OPER_{type_}_{'_'.join(time.strftime(_STAMP) for time in times)}.nc"


def tm5_file(
    path,
    type_,
    day: datetime,
    *,
    generated: datetime | None = None,
    seed=0,
    steps=4,
    lat=None,
    lon=None,
    file_format="NETCDF4",
) -> Path:
    """Write to `path`, or under the conventional name if that is a folder.

    A forecast or analysis has `steps` times, evenly from the start of `day`. CH4 has one, at noon, and CO
    has the 15th of twelve months. `lat` and `lon` are the cell centres, 20 by 30 degrees unless given.
    """
    assert type_ in TYPES
    path = Path(path) / tm5_name(type_, day, generated) if Path(path).is_dir() else Path(path)
    lat = np.arange(-80, 90, 20) if lat is None else lat
    lon = np.arange(-165, 180, 30) if lon is None else lon
    day, generated = day.replace(tzinfo=UTC), _generated(day, generated)
    times = _times(type_, day, steps)
    coordinates = {
        "lat": lat,
        "lon": lon,
        "time": [(time - datetime(1950, 1, 1, tzinfo=UTC)) / timedelta(days=1) for time in times],
        "date": [time.timetuple()[:6] for time in times],
    }
    sizes = {"lon": len(lon), "lat": len(lat), "lev": LEVELS, "levi": LEVELS + 1, "time": len(times)}
    with netCDF4.Dataset(path, "w", format=file_format) as dataset:
        for name, size in {**sizes, "datelen": 6}.items():
            dataset.createDimension(name, size)
        random = np.random.default_rng(seed)

        def add(name, dtype, dimensions, values=None, **attributes):
            """`values` as a tuple is a range to draw from."""
            variable = dataset.createVariable(name, dtype, dimensions)
            variable.setncatts(attributes)
            values = coordinates.get(name, values)
            drawn = name not in coordinates and isinstance(values, tuple)
            variable[:] = random.uniform(*values, variable.shape).astype(dtype) if drawn else values

        if type_ in ("AUX_CTMFCT", "AUX_CTMANA"):
            _chemistry(add)
            dataset.setncatts(_chemistry_attributes(type_, day, generated, sizes))
        else:
            gas = type_[7:].strip("_")
            _one_gas(add, gas)
            dataset.setncatts(_one_gas_attributes(gas))
        dataset.setncatts(_model_attributes(generated, sizes))
    return path


def _generated(day, generated):
    return generated or day + timedelta(hours=4)


def _stop(type_, day):
    return day.replace(year=day.year + 1) if type_ == "AUX_CTM_CO" else day + timedelta(days=1)


def _times(type_, day, steps):
    if type_ == "AUX_CTM_CO":
        first = day.month - 1 + (day.day > 15)
        return [datetime(day.year + m // 12, m % 12 + 1, 15, tzinfo=UTC) for m in range(first, first + 12)]
    if type_ == "AUX_CTMCH4":
        return [day + timedelta(hours=12)]
    return [day + timedelta(days=step / steps) for step in range(steps)]


def _names(standard_name, long_name=None):
    return {"standard_name": standard_name, "long_name": long_name or standard_name}


def _add_time(add):
    add(
        "time",
        "f8",
        ("time",),
        **_names("time"),
        units="days since 1950-01-01 00:00:00",
        calender="gregorian",
    )


def _chemistry(add):
    add("lon", "f4", ("lon",), **_names("longitude"), units="degrees_east")
    add("lat", "f4", ("lat",), **_names("latitude"), units="degrees_north")
    for letter, half, units in (("a", _A, "Pa"), ("b", _B, "1")):
        what, middle = f"hybrid {letter.upper()} coefficient at layer", (half[1:] + half[:-1]) / 2
        add(f"hy{letter}i", "f4", ("levi",), half, units=units, long_name=f"{what} interfaces")
        add(f"hy{letter}m", "f4", ("lev",), middle, units=units, long_name=f"{what} midpoints")
    level = _names(_HYBRID, "hybrid level at layer midpoints") | {
        "units": "level",
        "positive": "down",
        "formula": "hyam hybm (mlev=hyam+hybm*ps)",
        "formula_terms": "ap: hyam b: hybm ps: ps",
    }
    add("lev", "f4", ("lev",), np.arange(1, LEVELS + 1), **level)
    _add_time(add)
    date = {"long_name": "date and time", "units": "year, month, day, hour, minute, second"}
    add("date", "f4", ("time", "datelen"), **date)
    add("ps", "f4", _SURFACE, (6e4, 1.04e5), **_names("surface_air_pressure", "surface pressure"), units="Pa")
    temperature = _names("air_temperature", "temperature")
    add("t", "f4", _PROFILE, (200, 300), **temperature, units="K", comment="bottom-up; full levels")
    altitude = _names("surface_altitude", "surface altitude of TM5 grid")
    altitude |= {"units": "m", "comment": "ECMWF interpolated orography"}
    add("surface_altitude", "f4", ("lat", "lon"), (0, 4000), **altitude)
    index = _names("tropopause_layer_index", "index of the highest model layer in the troposphere")
    index |= {"units": "-", "comment": "Based on WMO temperature gradient method"}
    add("tropopause_layer_index", "i4", _SURFACE, (1, LEVELS + 1), **index)
    for name, gas, weight in (
        ("so2", "sulfur_dioxide", 64062.8),
        ("no2", "nitrogen_dioxide", 46005.5),
        ("ch2o", "formaldehyde", 30026.35),
    ):
        names = _names(
            f"mole_fraction_of_{gas}_in_air", f"volume mixing ratio of {name.upper()} in humid air"
        )
        weights = {"moleweight_tracer": weight, "moleweight_air": 28940.0, "moleweight_unit": "kg mole-1"}
        add(name, "f4", _PROFILE, (1e-12, 1e-9), **names, units="1", **weights)


def _one_gas(add, gas):
    add("lon", "f4", ("lon",), **_names("longitude", "longitude at centre of grid"), unit="degrees_east")
    add("lat", "f4", ("lat",), **_names("latitude", "latitude at centre of grid"), unit="degrees_north")
    terms = {"formula_terms": "p(n,k,j,i) = a_bnds(k) + b_bnds(k)*ps(n,j,i)"}
    level = _names(_HYBRID, "level")
    add("lev", "f4", ("lev",), np.arange(1, LEVELS + 1), **level, units="level number", **terms)
    for name, part, half, units in (("a_bnds", "pressure", _A, "Pa"), ("b_bnds", "sigma", _B, "-")):
        names = _names(
            f"{part}_component_of_vertical_coordinates",
            f"{part} component of hybrid sigma-pressure vertical coordinates",
        )
        add(name, "f4", ("levi",), half, **names, units=units, **terms)
    date = _names("date_components", "date components")
    add("date", "i4", ("time", "datelen"), **date, unit="year,month,day,hour,minute,seconds")
    _add_time(add)
    pressure = _names("surface_air_pressure", "surface air pressure")
    add("ps", "f4", _SURFACE, (6e4, 1.04e5), **pressure, unit="Pa")
    mix = _names(f"dry_air_mole_fraction_of_{gas}", f"dry air mole fraction of {gas} in air")
    add("mix", "f4", _PROFILE, (5e-8, 2e-7) if gas == "CO" else (1.6e-6, 1.9e-6), **mix, unit="mole mole-1")


def _chemistry_attributes(type_, day, generated, sizes):
    return {
        "Conventions": "CF-1.6",
        "validity_start": day.strftime(_STAMP),
        "validity_stop": _stop(type_, day).strftime(_STAMP),
        "creation_date": generated.strftime(_STAMP),
        "version": "mp 1 beta (benchmark)",
        "institution": "KNMI, Netherlands",
        "reference": "Huijnen et al., doi:10.5194/gmdd-3-1009-2010",
        "contact": "tm5@example.org",
        "dataset_name": f"S5P_OPER_{type_}",
        "title": "mixing ratios & concentrations",
        "dataset_version": "mp 1 beta (benchmark)",
        "im": np.int32(sizes["lon"]),
        "jm": np.int32(sizes["lat"]),
        "lm": np.int32(LEVELS),
        "meteo_model": "forecast (IFS)" if type_ == "AUX_CTMFCT" else "analysis (IFS)",
    }


def _one_gas_attributes(gas):
    what = "fraction climatology" if gas == "CO" else "fractions"
    return {
        "title": f"TM5 simulated dry air mole {what} of {gas}",
        "institution": "SRON, Netherlands",
        "dataset_version": "v1",
        "meteo_model": "ERA-Interim reanalysis",
    }


def _model_attributes(generated, sizes):
    ends = {"xbeg": -180, "xend": 180, "ybeg": -90, "yend": 90, "zbeg": 0, "zend": LEVELS}
    return {
        "file_version_number": "0.1",
        "dx": 360 / sizes["lon"],
        "dy": 180 / sizes["lat"],
        "dz": 1.0,
        **{name: np.int32(value) for name, value in ends.items()},
        "history": f"Created {generated:%Y-%m-%d %H:%M:%S} +0000 with TM5.",
    }
