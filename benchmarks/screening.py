"""What screening adds to a conversion: the share of its CPU time, and its time with and without."""

from functools import partial

from auxstage.converters import Options, convert
from auxstage.converters.forecasts.spec import ForecastSpec
from auxstage.converters.grib import conversion
from auxstage.converters.grib.simple_packing import PackedField, Summary
from auxstage.converters.screening import orientation
from auxstage.converters.screening.tally import Tally
from auxstage.deployment import load_types
from benchmarks.inputs import Inputs
from benchmarks.measure import row, table
from benchmarks.screening_cost import COLUMNS, Cost, StandIn

_PER_BLOCK = ((Tally, "add"), (Summary, "add_integers"), (Summary, "add_floats"))
_NOTHING = Tally().measurement.statistics
# All that screening does in a conversion.
_WORK = (
    *_PER_BLOCK,
    (PackedField, "statistics"),
    (PackedField, "at"),
    (orientation, "indices"),
    (conversion, "screen"),
)
_STAND_INS: list[StandIn] = [
    *((owner, name, lambda *_: None) for owner, name in _PER_BLOCK),
    (PackedField, "statistics", lambda *_: _NOTHING),
]


def share_of_conversion(inputs: Inputs, rounds: int) -> None:
    """Convert in this process, so the start of Python and its libraries is not there to dilute the share."""
    spec = next(type_.forecast for type_ in load_types() if type_.forecast)
    cost = Cost(_WORK, _STAND_INS, inputs.work / "out", rounds)
    table("input", *COLUMNS)
    for packing in ("simple", "CCSDS"):
        work = partial(convert, inputs.step(3, ccsds=packing == "CCSDS"), cost.out)
        screened, plain = (partial(work, Options(forecast=each)) for each in (spec, ForecastSpec()))
        row(packing, *cost.measure(screened, plain))
