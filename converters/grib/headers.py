"""Identify each message by its meaning, and refuse wanted fields that are in the wrong form."""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from math import isfinite

from auxstage.converters.forecasts import origin
from auxstage.converters.grib import framing
from auxstage.converters.grib.codes import Keys, open_keys
from auxstage.converters.grib.geometry import Geometry, UnsuitableError, read_geometry
from auxstage.converters.grib.other_grids import geometry_on
from auxstage.converters.interface import Source
from auxstage.converters.met.content import Field, Z
from auxstage.converters.met.coordinates import Grid
from auxstage.converters.regridding import spherical_harmonics

# paramId: the variable, and what to divide by to reach its units. Short names are not unique.
PARAMETERS: dict[int, tuple[str, float]] = {
    130: ("t", 1),
    133: ("q", 1),
    134: ("sp", 1),
    165: ("u10", 1),
    166: ("v10", 1),
    31: ("ci", 1),
    33: ("rsn", 1),
    129: ("z", 9.80665),
    141: ("sd", 1),
    228141: ("sd", 1000),
    32: ("asn", 1),
    228032: ("asn", 100),
    188: ("hcc", 1),
    3075: ("hcc", 100),
    243: ("fal", 1),
    260509: ("fal", 100),
    206: ("tco3", 1),
    260132: ("tco3", 46698.05),
}
LNSP = 152
"""The logarithm of the surface pressure, which is taken for `sp` only if a grid is asked for."""

_ENSEMBLE_TYPES = ("cf", "pf", "em", "es", "ep")
# These MARS types have the paramId of the field itself.
_DERIVED_TYPES = (
    # Increments, errors, gradients and perturbations.
    *("4i", "3g", "4g", "ea", "ef", "me", "eme", "sg", "sv", "as", "svar", "icp", "mpp"),
    # Probabilities, distributions and indices.
    *("fp", "pb", "pd", "ed", "cd", "efi", "efic", "sot", "cpf"),
    # Statistics over members or over time, which GRIB 1 shows by no other key.
    *("cm", "cs", "wem", "wes", "ses", "taem", "taes", "est", "emdn"),
    *("fcmean", "fcmax", "fcmin", "fcstdev", "hcmean"),
)
# The keys of those templates of GRIB 2 that make a parameter something else.
_QUALIFIERS = {
    "tileClassification": "of one surface tile",
    "probabilityType": "as a probability",
    "percentileValue": "as a percentile",
    "spatialProcessing": "as a statistic over an area",
    "constituentType": "of one constituent",
    "aerosolType": "of one aerosol",
}
# Where a surface field may be besides on `surface`: typeOfLevel, and the level if that matters.
_OTHER_LEVELS: dict[str, set[tuple[str, int | None]]] = {
    "u10": {("heightAboveGround", 10)},
    "v10": {("heightAboveGround", 10)},
    "sp": {("hybrid", 1)},
    "tco3": {("entireAtmosphere", None), ("atmosphere", None), ("atmosphereSingleLayer", None)},
    "hcc": {("highCloudLayer", None)},
    "ci": {("iceTopOnWater", None), ("iceLayerOnWater", None), ("oceanSurface", None)},
}
_ORIGIN_KEYS = ("centre", "marsClass", "marsStream", "experimentVersionNumber")
# WMO's code table 1.3, as the nearest MARS class.
_CLASS_BY_STATUS = {1: "te", 2: "rd", 3: "re", 4: "ti", 5: "ti", 6: "s2", 7: "s2", 8: "ur", 9: "ur"}


@dataclass(frozen=True)
class FieldHeader:
    """What the header of a message says about a wanted field, whose values are not yet decoded."""

    message: framing.Message
    analysis: datetime
    field: Field
    divisor: float
    geometry: Geometry
    pv: tuple[float, ...]
    precedence: tuple[int, ...]
    """Among messages for one field, the greatest precedence wins; among equals, the last message."""
    origin: str = origin.UNKNOWN
    is_logarithm: bool = False

    @property
    def valid_at(self) -> datetime:
        """Return the time that the field is a forecast for."""
        return self.analysis + timedelta(seconds=self.field.step)


@dataclass(frozen=True)
class UnwantedMessage:
    """A message with a parameter that no MET layout holds."""

    source: Source
    parameter: str
    flaw: UnsuitableError | None
    """What else would keep it out, to explain a file that has nothing to write."""


def scan(
    messages: Iterable[framing.Message], grid: Grid | None = None
) -> Iterator[FieldHeader | UnwantedMessage]:
    """Yield the header of each message, or an `UnwantedMessage` if no layout holds its parameter.

    A wanted parameter in an unsuitable form raises `InputError`, which says how to request it. With a
    `grid` to write the fields on, any global form is suitable.
    """
    # eccodes takes over a millisecond a header, and the levels of a profile differ in one number only.
    profiles: dict[bytes, FieldHeader] = {}
    for message in messages:
        data = message.read(message.header_sections)
        profile, level = _split_off_model_level(message, data)
        if (known := profiles.get(profile)) and 1 <= level < len(known.pv) // 2:
            yield replace(known, message=message, field=known.field._replace(level=level))
            continue
        header = _read_header(message, data, grid)
        if profile and isinstance(header, FieldHeader) and header.pv:
            profiles[profile] = header
        yield header


def _split_off_model_level(message: framing.Message, data: memoryview) -> tuple[bytes, int]:
    """Return a header's bytes without its level number, and that number.

    The bytes are empty unless the message is of edition 2 and on a hybrid level.
    """
    if message.edition == 2 and (size := message.header_sections[-1].size) >= 34:
        # WMO's product definition template 4.0, with a first surface of type 105 and scale 0.
        start = len(data) - size
        template, surface, scale, level = struct.unpack_from(">7xH13xBBI", data, start)
        if (template, surface, scale) == (0, 105, 0):
            return b"".join([data[:8], data[16 : start + 24], data[start + 28 :]]), level
    return b"", 0


def _read_header(
    message: framing.Message, data: memoryview, grid: Grid | None
) -> FieldHeader | UnwantedMessage:
    with open_keys(message, data) as keys:
        parameter = keys.integer("paramId")
        is_logarithm = bool(grid) and parameter == LNSP
        if parameter not in PARAMETERS and not is_logarithm:
            return UnwantedMessage(
                message.source, f"{keys.text('shortName')} (paramId {parameter})", _flaw(keys, grid)
            )
        variable, divisor = ("sp", 1) if is_logarithm else PARAMETERS[parameter]
        name = "lnsp" if is_logarithm else variable
        if other := _look_alike(keys, variable):
            return UnwantedMessage(message.source, f"{name} {other}", _flaw(keys, grid))
        try:
            header = replace(_identify(message, keys, variable, divisor, grid), origin=_origin(keys))
        except UnsuitableError as flaw:
            raise message.source.error(f"{name} {flaw.found}. Request it with {flaw.remedy}") from None
    is_spectral = isinstance(header.geometry.source, spherical_harmonics.Truncation)
    if is_spectral and not spherical_harmonics.is_installed():
        raise message.source.error(
            f"{name} is stored as spherical harmonics, which need the extra `spectral` (under the GPL)."
            f" {spherical_harmonics.INSTALL}."
        )
    # The surface pressure itself is preferred to its logarithm.
    return replace(header, is_logarithm=True, precedence=(-1,)) if is_logarithm else header


def _look_alike(keys: Keys, variable: str) -> str | None:
    """Say what makes a message another quantity than the field whose paramId it has, if anything."""
    if "marsType" in keys and (mars_type := keys.text("marsType")) in _DERIVED_TYPES:
        return f"of the MARS type {mars_type}"
    if keys.integer("edition") == 2:
        for key, meaning in _QUALIFIERS.items():
            if key in keys:
                return meaning
    if variable in ("t", "q", "z"):
        # On another level these are refused, by `_level_flaws`.
        return None
    kind, level = keys.text("typeOfLevel"), keys.integer("level")
    if kind == "surface" or {(kind, level), (kind, None)} & _OTHER_LEVELS.get(variable, set()):
        return None
    return "on snow layers" if kind == "snowLayer" else f"on {kind} level {level}"


def _origin(keys: Keys) -> str:
    """Return the origin that a message states. Without MARS keys, GRIB 2 still tells a test or reanalysis."""
    centre, class_, stream, expver = (keys.text(key) if key in keys else "" for key in _ORIGIN_KEYS)
    if not class_ and keys.integer("edition") == 2:
        class_ = _CLASS_BY_STATUS.get(keys.integer("productionStatusOfProcessedData"), "")
    return origin.of_keys((centre, class_, stream, expver))


def _identify(
    message: framing.Message, keys: Keys, variable: str, divisor: float, grid: Grid | None
) -> FieldHeader:
    geometry = _check_form(keys, variable, grid)
    analysis, step = _times(keys)
    if variable == Z.variable:
        # The analysis' own grid-point z is best; on level 1 it comes from the spectral orography.
        precedence = (int(keys.text("typeOfLevel") == "surface"), -step)
        return FieldHeader(message, analysis, Z, divisor, geometry, (), precedence)
    if variable not in ("t", "q"):
        return FieldHeader(message, analysis, Field(step, variable), divisor, geometry, (), (0,))
    level, pv = keys.integer("level"), tuple(keys.reals("pv").tolist())
    if len(pv) % 2 or not 1 <= level < len(pv) // 2 or not all(map(isfinite, pv)):
        raise message.damage_error(
            f"its {len(pv)} hybrid coefficients (pv) do not describe its level {level}"
        )
    return FieldHeader(message, analysis, Field(step, variable, level), divisor, geometry, pv, ())


def _flaw(keys: Keys, grid: Grid | None) -> UnsuitableError | None:
    """Return what would make an unwanted message unsuitable even with a wanted parameter, or None."""
    try:
        _check_form(keys, None, grid)
        _times(keys)
    except UnsuitableError as flaw:
        return flaw
    return None


def _check_form(keys: Keys, variable: str | None, grid: Grid | None) -> Geometry:
    """Return the message's geometry, or raise `UnsuitableError` for its grid, level or kind of forecast.

    Every flaw is reported at once, so that one new request mends them all.
    """
    flaws = []
    try:
        geometry = geometry_on(grid, keys) if grid else read_geometry(keys)
    except UnsuitableError as flaw:
        flaws.append(flaw)
    flaws += [*_level_flaws(keys, variable), *_forecast_flaws(keys)]
    if flaws:
        keywords = dict.fromkeys(flaw.mars_keywords for flaw in flaws)
        found = " and ".join(flaw.found for flaw in flaws)
        raise UnsuitableError(found, ", ".join(keywords), may_regrid=flaws[0].may_regrid)
    return geometry


def _level_flaws(keys: Keys, variable: str | None) -> Iterator[UnsuitableError]:
    if variable not in ("t", "q", "z"):
        return
    kind, level = keys.text("typeOfLevel"), keys.integer("level")
    found = "is on pressure levels" if kind.startswith("isobaric") else f"is on {kind} level {level}"
    if variable == "z":
        if kind != "surface" and (kind, level) != ("hybrid", 1):
            yield UnsuitableError(found, "levtype=sfc")
    elif kind != "hybrid":
        yield UnsuitableError(found, "levtype=ml")
    elif not keys.integer("NV"):
        yield UnsuitableError("has no hybrid coefficients (pv)", "levtype=ml")


def _forecast_flaws(keys: Keys) -> Iterator[UnsuitableError]:
    if keys.integer("edition") == 2:
        in_ensemble = "typeOfEnsembleForecast" in keys or "derivedForecast" in keys
    else:
        in_ensemble = any(key in keys and keys.integer(key) for key in ("number", "totalNumber"))
    if in_ensemble or ("marsType" in keys and keys.text("marsType") in _ENSEMBLE_TYPES):
        yield UnsuitableError("is an ensemble member or statistic", "stream=oper, type=fc")
    elif (kind := keys.text("stepType")) != "instant":
        yield UnsuitableError(f"is a statistic over time ({kind})", "stream=oper, type=fc")


def _times(keys: Keys) -> tuple[datetime, int]:
    """Return the analysis time and the step in seconds, whatever unit the message counts it in."""
    analysis = _time(keys, "dataDate", "dataTime")
    step = int((_time(keys, "validityDate", "validityTime") - analysis).total_seconds())
    if step < 0:
        raise UnsuitableError("is valid before its own analysis time", "type=fc")
    return analysis, step


def _time(keys: Keys, date_key: str, time_key: str) -> datetime:
    date, (hour, minute) = keys.integer(date_key), divmod(keys.integer(time_key), 100)
    try:
        if date < 1000_00_00:
            raise ValueError
        return datetime(date // 10000, date // 100 % 100, date % 100, hour, minute, tzinfo=UTC)
    except ValueError:
        found = f"has no real date and time ({keys.text(date_key)} {hour:02}:{minute:02}), like a climatology"
        raise UnsuitableError(found, "type=fc and a date") from None
