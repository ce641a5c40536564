"""Generated GRIB, and what eccodes and the netCDF library say is in a file."""

import tempfile
from datetime import UTC, datetime, timedelta
from itertools import count
from typing import NamedTuple

import eccodes
import netCDF4
import numpy as np

from auxstage.converters.samples.grib import SURFACE_FIELDS, message, wave

RUN = datetime(2017, 11, 28, 12, tzinfo=UTC)
T, Q, Z = 130, 133, 129
REQUIRED = {"sp": 134, "tco3": 206, "ci": 31, "sd": 141, "u10": 165, "v10": 166}
FILL = np.float32(netCDF4.default_fillvals["f4"])

_runs = count(1)


def new_run():
    """An analysis time whose steps meet those of no other test."""
    return RUN + timedelta(days=10 * next(_runs))


def spans(products):
    """Return each product's start and stop, in hours since `RUN`."""
    hour = timedelta(hours=1)
    return [((p.validity_start - RUN) / hour, (p.validity_stop - RUN) / hour) for p in products]


def profile(step=3, levels=(137,), parameter=T, *, run=RUN, offset=0.0, order=32, **options):
    """Each step and level has values of its own."""
    scale = 1e-5 if parameter == Q else 1
    fields = ((level, scale * (250 + offset + 20 * wave(step + level, order))) for level in levels)
    return b"".join(
        message(parameter, run, step, values, level=level, order=order, **options) for level, values in fields
    )


def surface(step=3, parameters=None, *, run=RUN, offset=0.0, order=32):
    def values(parameter):
        mean, amplitude = SURFACE_FIELDS[parameter]
        return mean + amplitude * wave(step + parameter + offset, order)

    return b"".join(
        message(parameter, run, step, values(parameter), edition=1, order=order)
        for parameter in parameters or REQUIRED.values()
    )


def geopotential(run=RUN, *, order=32, height=20000, **options):
    return message(Z, run, 0, height * np.maximum(wave(0, order), 0), order=order, **options)


class Decoded(NamedTuple):
    parameter: int
    level: int
    step: int
    exact: np.ndarray
    """float64, with NaN under the bitmap."""

    @property
    def values(self):
        return np.where(np.isnan(self.exact), FILL, self.exact.astype(np.float32))


def handles(content):
    """Each message, as eccodes itself frames the file."""
    with tempfile.TemporaryFile() as file:
        file.write(content)
        file.seek(0)
        while (handle := eccodes.codes_grib_new_from_file(file)) is not None:
            yield handle
            eccodes.codes_release(handle)


def messages(content):
    return [eccodes.codes_get_message(handle) for handle in handles(content)]


def decoded(content):
    fields = []
    for handle in handles(content):
        values = eccodes.codes_get_values(handle)
        if eccodes.codes_get(handle, "bitmapPresent"):
            values[eccodes.codes_get_array(handle, "bitmap", int) == 0] = np.nan
        keys = (eccodes.codes_get(handle, key, int) for key in ("paramId", "level", "step"))
        fields.append(Decoded(*keys, values))
    return fields


def changed(content, **keys):
    """The messages with some keys set."""
    result = b""
    for handle in handles(content):
        for key, value in keys.items():
            (eccodes.codes_set_array if np.ndim(value) else eccodes.codes_set)(handle, key, value)
        result += eccodes.codes_get_message(handle)
    return result


def key_of(content, key):
    first, *_ = (eccodes.codes_get_array(handle, key) for handle in handles(content))
    return first


def read(file):
    """All variables of a path or of bytes, unmasked."""
    source = {"filename": "memory", "memory": file} if isinstance(file, bytes) else {"filename": file}
    with netCDF4.Dataset(**source) as dataset:
        dataset.set_auto_mask(False)
        return {name: variable[:] for name, variable in dataset.variables.items()}


def assert_same_bits(actual, expected):
    assert actual.dtype == expected.dtype == np.float32
    np.testing.assert_array_equal(actual.view(np.uint32), expected.view(np.uint32), strict=True)


def assert_holds(file, content, variable="t"):
    """The file's variable is those GRIB messages, no more and no less."""
    held, fields = read(file), decoded(content)
    steps, levels = sorted({f.step for f in fields}), sorted({f.level for f in fields})
    assert held["time"].tolist() == steps
    if "lev" in held:
        assert held["lev"].tolist() == levels
    for field in fields:
        at_step = held[variable][steps.index(field.step)]
        assert_same_bits(at_step[levels.index(field.level)] if "lev" in held else at_step, field.values)
