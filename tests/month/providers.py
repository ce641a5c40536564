"""The bytes of each delivery, and what eccodes and the netCDF library say is in a file."""

import gzip
import hashlib
import zlib
from functools import cache

import numpy as np

from auxstage.converters.samples.grib import SURFACE_FIELDS, message, wave
from tests import inputs
from tests.forecast_files import FILL, REQUIRED, Q, T, Z, decoded, read
from tests.month.events import SURFACE, Field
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


def whole(items):
    """The delivery's name, its bytes, and the checksum of each file."""
    members = [(file.name, _content(item, file)) for item in items for file in item.files]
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
    return message(parameter, moment(file.run), field.step, values, level=field.level, edition=edition)


def _digest(values):
    return hashlib.sha256(values.astype(np.float32).tobytes()).hexdigest()[:12]


def _content(item, file):
    seed = zlib.crc32(f"{file.name} {item.g}".encode())
    declared = inputs.TYPES[item.type]
    if item.type == "AUX_NISE__":
        return inputs.snow(moment(item.s), produced=moment(item.g))
    if item.type == "AUX_O3PPWL":
        return inputs.soft_calibration(seed)
    if declared.period:
        return inputs.model_output(item.type, moment(file.s), moment(item.g), seed=seed)[1]
    return _table(item.type, seed) if declared.layout else inputs.configuration(seed, declared.format)


@cache
def _table(type_, seed):
    """Sent again, it has the same bytes."""
    return inputs.table(type_, seed)
