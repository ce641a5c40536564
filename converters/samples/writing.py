"""Each kind of sample, in its format."""

import tarfile
from pathlib import Path

import numpy as np

from auxstage.converters.netcdf.layout import Layout
from auxstage.converters.nise import ease
from auxstage.converters.samples import (
    LABEL,
    Configuration,
    Forecast,
    NetCdf,
    Sample,
    Snow,
    Tar,
    grib,
    netcdf,
    nise,
    tables,
)
from auxstage.converters.samples.weather import Weather

_GRAVITY = 9.80665
_TEXTS = {
    "key-value": f"# {LABEL}\nprocessing.threads = 4\noutput.compression = 3\n",
    "namelist": f"! {LABEL}\n&retrieval\n  iterations = 12\n/\n",
    "disamar": f"# {LABEL}\nSECTION GENERAL\nsubsection overall\nmaxNumIterations 12\n",
}


def write(sample: Sample, folder: Path) -> Path:
    """Write the sample into the folder under its own name, and return its path."""
    path = folder / sample.name
    match sample:
        case Forecast():
            path.write_bytes(b"".join(message for step in sample.steps for message in _step(sample, step)))
        case Snow():
            grids = {name: _hemisphere(sample, pole) for name, pole in ease.POLE_LATITUDES.items()}
            nise.write(path, sample.day.date(), produced=sample.produced, grids=grids, comment=LABEL)
        case NetCdf():
            layout = Layout.parse(sample.layout)
            values, attributes = tables.content(sample, layout)
            netcdf.write(path, layout, values=values, attributes=attributes | {":comment": LABEL})
        case Configuration():
            path.write_text(_TEXTS[sample.syntax])
        case Tar():
            with tarfile.open(path, "w") as archive:
                for member in sample.members:
                    archive.add(member_path := write(member, folder), member.name)
                    member_path.unlink()
    return path


def _step(run: Forecast, step: int) -> list[bytes]:
    latitudes, longitudes = map(np.degrees, grib.points(grib.ORDER))
    weather = Weather(latitudes, longitudes, run.analysis.timestamp() / 3600 + step)
    if step == 0:
        return [grib.message(129, run.analysis, 0, _GRAVITY * weather.altitude, edition=1)]
    surface = {
        134: weather.pressure,
        206: weather.ozone,
        31: np.where(weather.is_land, np.nan, weather.sea_ice),
        141: weather.snow_depth,
        165: weather.eastward_wind,
        166: weather.northward_wind,
        243: weather.albedo,
        188: weather.cloud,
    }
    messages = [grib.message(id_, run.analysis, step, values, edition=1) for id_, values in surface.items()]
    for level in run.levels:
        sigma = (level / grib.MODEL_LEVELS) ** 2
        for id_, values in ((130, weather.temperature(sigma)), (133, weather.humidity(sigma))):
            messages.append(grib.message(id_, run.analysis, step, values, level=level))
    return messages


def _hemisphere(snow: Snow, pole: int) -> nise.Fields:
    # Every other cell, which is as fine as the shores are, and four times as fast.
    down, right = np.ogrid[-ease.POLE : ease.POLE + 1 : 2, -ease.POLE : ease.POLE + 1 : 2]
    sine = np.hypot(down, right) * ease.CELL_SIZE / (2 * ease.EARTH_RADIUS)
    latitudes = 90 - 2 * np.degrees(np.arcsin(np.minimum(sine, 1)))
    longitudes = np.degrees(np.arctan2(right, down * np.sign(pole)))
    weather = Weather(latitudes * np.sign(pole), longitudes, snow.day.timestamp() / 3600 + 12)
    land = np.select([weather.is_ice_sheet, weather.frost > 3, weather.frost > 0], [101, 103, 104], 0)
    sea = np.where(weather.sea_ice > 0.01, np.rint(100 * weather.sea_ice), 255)
    extent = np.select([latitudes < -0.7, weather.is_land], [ease.CORNER, land], sea)
    # Near the equator, one day's swaths leave gaps.
    in_gap = (longitudes + 9 * snow.day.day + latitudes / 5) % 25.5 < 8 * (1 - latitudes / 55)
    fields = {"Extent": extent, "Age": np.where(extent == ease.CORNER, 255, in_gap)}
    return {
        name: values.astype(np.uint8).repeat(2, 0).repeat(2, 1)[: ease.SIDE, : ease.SIDE]
        for name, values in fields.items()
    }
