"""Turn the types of the mission packs into the form that converters take.

Converters import nothing of the service, so they are handed the types as plain data.
"""

import os
from collections.abc import Mapping
from fnmatch import fnmatchcase
from pathlib import Path

from auxstage.converters import plugins
from auxstage.converters.admission.terms import FORMATS, DataSets, DeclaredType
from auxstage.converters.forecasts import origin
from auxstage.converters.forecasts.spec import ForecastSpec
from auxstage.converters.met import layout
from auxstage.converters.name_patterns import NamePattern
from auxstage.converters.netcdf.layout import Layout
from auxstage.converters.screening.limits import Limits
from auxstage.errors import unknown
from auxstage.missions.limits import FORECAST, each_limit, join_limits, stock_forecast_limits
from auxstage.missions.packs import OUR_PACKS, Mission, Missions, load_missions
from auxstage.missions.reading import TomlLocation


def load_types(packs: str | os.PathLike[str] | None = None) -> list[DeclaredType]:
    """Return the types of the stock missions, and of the packs in the folder `packs`, for the converters."""
    return declared_types(load_missions(Path(packs) if packs else None, processors=False))


def declared_types(missions: Missions | None = None) -> list[DeclaredType]:
    """Return the types of these missions, by default of the stock ones, as converters take them."""
    by_name = (missions or load_missions(processors=False)).by_name
    return [declared for mission in by_name.values() for declared in _types_of(mission)]


def _types_of(mission: Mission) -> list[DeclaredType]:
    forecast, limits = forecast_spec(mission), _limits(mission)
    if forecast:
        limits |= dict.fromkeys(forecast.types.values(), forecast.limits)
    return [
        DeclaredType(
            mission=mission.name,
            name=name,
            file_classes=mission.file_classes,
            format=_format(mission, name),
            layout=_layout(mission, name),
            period=declared.period,
            regridded_as=declared.regridded_as,
            semi_static=declared.semi_static,
            aliases=mission.aliases,
            names=name_patterns(mission, name),
            data_sets=DataSets(declared.data_sets, declared.data_sets_among, declared.xml_data_sets),
            forecast=forecast,
            limits=limits.get(name, {}),
        )
        for name, declared in mission.types.items()
    ]


def forecast_spec(mission: Mission) -> ForecastSpec | None:
    """Return how a mission's forecasts are converted, or None if its pack has no `[forecast]`."""
    if (forecast := mission.forecast) is None:
        return None
    names = {
        layout.SURFACE: forecast.surface_type,
        layout.TEMPERATURE: forecast.temperature_type,
        layout.HUMIDITY: forecast.humidity_type,
    }
    return ForecastSpec(
        mission=mission.name,
        types={ours: name for ours, name in names.items() if name in mission.types},
        near_real_time_class=forecast.near_real_time_class,
        offline_class=forecast.offline_class,
        other_class=forecast.other_class,
        step_seconds=int(forecast.spacing.total_seconds()),
        operational=operational_origins(mission),
        limits=_limits(mission)[FORECAST],
    )


def operational_origins(mission: Mission | None) -> tuple[str, ...]:
    """Return the patterns of a mission's operational origins, or the default ones if its pack is gone."""
    return tuple(map(origin.parse, mission.origins.operational)) if mission else origin.OPERATIONAL


def _limits(mission: Mission) -> dict[str, Mapping[str, Limits]]:
    """Return a mission's limits by subject and variable. Raise `PackError` for a bad one."""
    tables = join_limits(mission.limits, mission.types)
    forecast = mission.forecast
    types = (forecast.surface_type, forecast.temperature_type, forecast.humidity_type) if forecast else ()
    for location, table in mission.limits:
        for subject, variable, _, place in each_limit(table, location):
            if subject in types:
                raise place.error(f"{subject} is a forecast type. Put its limits under limits.{FORECAST}.")
            if subject == FORECAST:
                if variable not in layout.VARIABLES:
                    raise place.error(str(unknown("field", variable, layout.VARIABLES)))
            # Checking our own would parse every layout again at each start.
            elif place.file.parent != OUR_PACKS:
                _check_variable(mission, subject, variable, place)
    if forecast:
        # The atmosphere is the same for every mission, so each starts from the stock limits.
        own = tables.get(FORECAST, {})
        tables[FORECAST] = {
            name: stock | own.get(name, {}) for name, stock in stock_forecast_limits().items()
        }
    return {
        subject: {variable: Limits(**keys) for variable, keys in table.items()}
        for subject, table in tables.items()
    }


def _check_variable(mission: Mission, type_: str, pattern: str, place: TomlLocation) -> None:
    """Refuse limits that no file of the type could be held against."""
    if (format_ := mission.types[type_].format) not in ("netcdf", "netcdf-or-zip", "any"):
        raise place.error(f"only NetCDF has limits, and {type_} is of the format {format_}. Remove them.")
    own = _layout(mission, type_)
    if own and not any(fnmatchcase(path, pattern) or fnmatchcase(pattern, path) for path in own.variables):
        raise place.error(str(unknown("variable", pattern, own.variables)))


def name_patterns(mission: Mission, type_: str) -> tuple[NamePattern, ...]:
    """Return the patterns of the provider's own file names for a type. Raise `PackError` for a bad one."""
    declared = mission.types[type_]
    try:
        return tuple(NamePattern.parse(text, declared.valid_for) for text in declared.names)
    except ValueError as error:
        raise mission.type_locations[type_].at("names").error(str(error)) from None


def _format(mission: Mission, type_: str) -> str:
    format_ = mission.types[type_].format
    if format_ not in FORMATS and format_ not in plugins.installed():
        nearest = unknown("format", format_, (*FORMATS, *plugins.installed()))
        raise (
            mission.type_locations[type_].at("format").error(f"{nearest} If it is a plug-in's, install that.")
        )
    return format_


def _layout(mission: Mission, type_: str) -> Layout | None:
    table = mission.types[type_].layout
    try:
        return None if table is None else Layout.parse(table)
    except ValueError as error:
        raise mission.type_locations[type_].at("layout").error(str(error)) from None
