"""Tell whose forecast a delivered file is, and whether its origin is operational."""

from dataclasses import replace
from typing import Any

from auxstage.converters.admission import identity
from auxstage.converters.admission.terms import AdmissionOptions, Claims, DeclaredType
from auxstage.converters.forecasts import origin
from auxstage.converters.forecasts.spec import ForecastSpec
from auxstage.converters.interface import Source
from auxstage.converters.netcdf.header import NetCdfHeader


def spec_for(source: Source, options: AdmissionOptions) -> ForecastSpec:
    """Return how a GRIB file is converted: for the mission that it names, or the first that has forecasts.

    Raise `InputError` if it is said to be more than a forecast of such a mission.
    """
    claimed, declared = identity.claims_for(source, options.claims, options.types)
    mission = declared.mission if declared else claimed.mission
    types = identity.types_of_mission(options.types, mission)
    spec = next((type_.forecast for type_ in types if type_.forecast and type_.forecast.types), None)
    if declared and declared.period != "steps" and not (spec and declared.name in spec.types.values()):
        raise source.error(f"is said to be {declared.name}, but it is GRIB. Correct its name or type.")
    default = options.forecast.forecast
    if mission and mission != default.mission and not spec:
        raise source.error(
            f"is GRIB, which gives no type of {mission}. Leave the mission out, give an opaque type, or add"
            " [forecast] to its pack."
        )
    if replace(claimed, mission=None, type=None) != Claims():
        raise source.error(
            "is GRIB, whose content alone gives its classes and times. Rename it, or leave them out."
        )
    return spec or default


def apply_origin(
    source: Source, header: NetCdfHeader, claimed: Claims, declared: DeclaredType, warnings: list[str]
) -> tuple[Claims, dict[str, Any]]:
    """Return the claims and the details of a NetCDF file, given the origin that its attributes state.

    A converted forecast of another origin gets the class that its GRIB would get, whatever its name says.
    """
    spec, stated = declared.forecast, origin.from_attributes(header.attributes)
    if not (spec and stated and declared.name in spec.types.values()):
        return claimed, {}
    if not spec.is_operational(stated) and claimed.file_class != spec.other_class:
        warnings.append(f"{source.name}: {spec.describe_other(stated)}")
        claimed = replace(claimed, file_class=spec.other_class)
    return claimed, {"origin": stated}
