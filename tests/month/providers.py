"""The bytes of each delivery, and what eccodes and the netCDF library say is in a file."""

import gzip
import hashlib
import zlib
from functools import cache

import netCDF4
import numpy as np

from auxstage.converters.samples.grib import SURFACE_FIELDS, message, wave
from tests import inputs
from tests.forecast_files import FILL, REQUIRED, Q, T, Z, decoded, read
from tests.month.events import FLAWS, SURFACE, Field
from tests.reference import HOUR, moment

_IDS = {**REQUIRED, "fal": 243, "asn": 32, "hcc": 188, "t": T, "q": Q, "z": Z}
_SHAPES = {**SURFACE_FIELDS, T: (250, 20), Q: (0.004, 0.003), Z: (10000, 10000)}
# ECMWF's ids in GRIB 2, and how many of the new unit make one of the old.
_GRIB_2 = {
    "sd": (228141, 1000),
    "asn": (228032, 100),
    "hcc": (3075, 100),
    "fal": (260509, 100),
    "tco3": (260132, 46698.05),
}
_DIVISORS = dict(_GRIB_2.values()) | {Z: 9.80665}
_ORIGIN_KEYS = {None: {}, "a test suite": {"expver": "0078"}, "ERA5": {"marsClass": "ea"}}
_SPOILERS = {
    "in °C": lambda values: values - 273.15,
    "in hPa": lambda values: values / 100,
    "in Dobson units": lambda values: values * 46698.05,
    "all missing": lambda values: values * np.nan,
}


def grib(file):
    """Its name, its bytes, and by field the digest of the values that a processor should get."""
    content = b"".join(_message(file, field) for field in file.fields)
    values = {
        field: _digest(np.where(np.isnan(it.exact), FILL, it.exact / _DIVISORS.get(it.parameter, 1)))
        for field, it in zip(file.fields, decoded(content), strict=True)
    }
    first = file.fields[0]
    valid = moment(file.run + first.step * HOUR)
    name = f"G{2 if first.level else 1}D{moment(file.run):%m%d%H%M}{valid:%m%d%H%M}1"
    content = content[:-1000] if file.is_cut_short else content
    return name, gzip.compress(content, 1, mtime=0) if file.is_gzipped else content, values


def held_by(content):
    """By field, the digest of the values in a MET file."""
    held = read(content)
    values = {Field("z", 0): _digest(held["z"])} if "z" in held else {}
    for index, step in enumerate(held["time"].tolist()):
        values |= {Field(name, step): _digest(held[name][index]) for name in SURFACE if name in held}
        for name in {"t", "q"} & held.keys():
            levels = zip(held["lev"].tolist(), held[name][index], strict=True)
            values |= {Field(name, step, level): _digest(at_level) for level, at_level in levels}
    return values


def whole(send):
    """The delivery's name, its bytes, and the checksum of each file."""
    members = [(file.name, _content(item, file, send.issue)) for item in send.items for file in item.files]
    members = [(name, _all_nan(content) if send.is_all_nan else content) for name, content in members]
    checksums = {name: hashlib.sha256(content).hexdigest() for name, content in members}
    return *(members[0] if len(members) == 1 else ("delivery.tar", inputs.archive(members))), checksums


def _message(file, field):
    parameter, factor = _IDS[field.variable], 1
    mean, amplitude = _SHAPES[parameter]
    # No two fields of the month are alike, so one in the wrong place shows.
    phase = zlib.crc32(repr((file.run, field, file.issue)).encode()) / 1e5
    pattern = wave(phase)
    values = np.where(pattern > 0.8, np.nan, mean) if field.variable == "ci" else mean
    edition = 2 if field.level else file.edition
    if edition == 2:
        parameter, factor = _GRIB_2.get(field.variable, (parameter, 1))
    values = factor * (values + amplitude * pattern)
    if FLAWS.get(file.flaw) == field.variable:
        values = _SPOILERS[file.flaw](values)
    options = {"level": field.level, "edition": edition, "keys": _ORIGIN_KEYS[file.origin]}
    return message(parameter, moment(file.run), field.step, values, **options)


def _all_nan(calibration):
    def write(path):
        path.write_bytes(calibration)
        with netCDF4.Dataset(path, "a") as dataset:
            dataset["pwl_rad"][:] = np.nan

    return inputs.made_by(write)


def _digest(values):
    return hashlib.sha256(values.astype(np.float32).tobytes()).hexdigest()[:12]


@cache
def _content(item, file, issue):
    """Sent again, it has the same bytes."""
    seed = zlib.crc32(f"{file.name} {item.g}".encode()) + issue
    declared = inputs.TYPES[item.type]
    if item.type == "AUX_NISE__":
        return inputs.snow(moment(item.s), produced=moment(item.g), seed=issue)
    if item.type == "AUX_O3PPWL":
        return inputs.soft_calibration(seed)
    if declared.period:
        return inputs.model_output(item.type, moment(file.s), moment(item.g), seed=seed)[1]
    return inputs.table(item.type, seed) if declared.layout else inputs.configuration(seed, declared.format)
