"""What screening adds to the conversion of NISE and TM5, and to the certification of a large table."""

from datetime import UTC, date, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from auxstage.converters import Options, admission, convert
from auxstage.converters.admission.values import Screening
from auxstage.converters.netcdf import filters, verification
from auxstage.converters.nise import codes
from auxstage.converters.samples import netcdf, nise
from auxstage.converters.screening import Statistics, Verdict
from auxstage.converters.screening.tally import Tally
from auxstage.converters.tm5.interpolation import Weights
from auxstage.converters.tm5.statistics import CopyTally
from auxstage.deployment import load_types
from benchmarks.inputs import Inputs
from benchmarks.measure import emptied, row, table
from benchmarks.screening_cost import COLUMNS, Cost, StandIn, Work

_DAY = datetime(2017, 11, 28, tzinfo=UTC)
_TM5 = "S5P_OPER_AUX_CTMFCT_20171128T000000_20171129T000000_20171128T040000.nc"
_TABLE = "S5P_OPER_LUT_NO2AMF_00000000T000000_99999999T999999_20200101T000000.nc"
# The arithmetic of screening. The copying of values that it causes shows only in the ratios.
_WORK = (
    (Tally, "add"),
    (CopyTally, "_add_band"),
    (Weights, "bilinear_sum"),
    (filters, "_interleave"),
    (Screening, "conclude"),
    (codes, "screen"),
    (codes, "statistics"),
)


def against_none(inputs: Inputs, rounds: int) -> None:
    """Work in this process, so the start of Python and its libraries is not there to dilute the cost."""
    folder, out, types = emptied(inputs.work / "input" / "screening"), inputs.work / "out", load_types()
    layouts = {type_.name: type_.layout for type_ in types if type_.mission == "S5P"}
    nise.write(snow := folder / "NISE_SSMISF18_20171128.HDFEOS", date(2017, 11, 28), deflate=False)
    _write_tm5(model := folder / _TM5, layouts["AUX_CTMFCT"])
    _write_table(lut := folder / _TABLE, layouts["LUT_NO2AMF"])
    certify = partial(admission.check, scratch=out, terms=admission.AdmissionOptions(types=types))
    works: dict[str, tuple[Work, int]] = {
        "NISE to N640": (partial(convert, snow, out), 20),
        "TM5 to N640, 277 fields": (partial(convert, model, out, Options(grid="N640"), types=types), 1),
        "Certifying that TM5 file": (partial(certify, model), 3),
        f"Certifying a table of {lut.stat().st_size / 1e6:.0f} MB": (partial(certify, lut), 1),
    }
    cost = Cost(_WORK, _stand_ins(), out, rounds)
    table("work", *COLUMNS)
    for name, (work, repeats) in works.items():
        row(name, *cost.measure(work, work, repeats))
    emptied(folder)


def _stand_ins() -> list[StandIn]:
    """Return what only decompresses the chunks of a NetCDF file, and looks at no value."""
    measure = verification.measure
    return [
        (verification, "measure", lambda source, header, _, *rest: measure(source, header, {}, *rest)),
        (Screening, "_new_tally", lambda *_: None),
        (Screening, "conclude", lambda *_: (Verdict(), {})),
        (Tally, "add", lambda *_: None),
        (CopyTally, "bilinear", lambda tally, field: tally._weights.bilinear(field)),
        (codes, "screen", lambda *_: Verdict()),
        (codes, "statistics", lambda *_: Statistics(None, None, None, 1)),
    ]


def _write_tm5(path: Path, layout: Any) -> None:
    """Write two of a day's 48 times at full size, deflated, with smooth fields and a little noise."""
    lat, lon = np.arange(-89.5, 90), np.arange(-179.5, 180)
    random = np.random.default_rng(0)

    def field(mean: float, *leading: int) -> Any:
        waves = np.cos(np.radians(lat))[:, None] * np.sin(np.radians(3 * lon))
        return mean * (1 + 0.05 * waves + random.normal(0, 0.002, (*leading, len(lat), len(lon))))

    days = (_DAY - datetime(1950, 1, 1, tzinfo=UTC)) / timedelta(days=1)
    values = {"lat": lat, "lon": lon, "time": days + np.array([0, 0.5]), "ps": field(1e5, 2)}
    values |= {"t": field(250, 2, 34), **{gas: field(1e-9, 2, 34) for gas in ("no2", "so2", "ch2o")}}
    netcdf.write(path, layout, values=values, attributes={"time:units": "days since 1950-01-01 00:00:00"})


def _write_table(path: Path, layout: Any) -> None:
    """Write 500 MB of air mass factors, shuffled and deflated in the chunks that netCDF chooses."""
    netcdf.write(
        path, layout, {"albedo": 26, "p_surface": 14, "p": 174, "dphi": 10, "mu0": 18, "mu": 11}, {"amf": 1}
    )
    with netCDF4.Dataset(path, "a") as dataset:
        shape = dataset["amf"].shape
        dataset["amf"][:] = np.sin(np.arange(np.prod(shape), dtype="f4") / 5000).reshape(shape) + 2
