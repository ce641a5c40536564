"""Load our own mission packs and the operator's, and join those of each mission."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

from auxstage.errors import unknown
from auxstage.missions.mission import Mission, Missions, Processor
from auxstage.missions.names import NameLookup, folded
from auxstage.missions.reading import Files, PackError, TomlLocation, read_folder
from auxstage.missions.tables import Forecast, Pack, ProductType, Schedule

__all__ = ["Forecast", "Mission", "Missions", "PackError", "Processor", "ProductType", "load_missions"]

OUR_PACKS = Path(__file__).parent
DEFAULT_CLASS = "OPER"

_NEEDED_FORMATS = {
    "layout": "netcdf",
    **dict.fromkeys(("data_sets", "data_sets_among", "xml_data_sets"), "envisat"),
}

_Packs = Sequence[tuple[TomlLocation, Pack]]


def load_missions(folder: Path | None = None, *, processors: bool = True) -> Missions:
    """Raises `PackError`. Without `processors` no rule is parsed, for commands that must start fast."""
    return join(read_folder(OUR_PACKS) | (read_folder(folder) if folder else {}), processors=processors)


def join(files: Files, *, processors: bool = True) -> Missions:
    packs = [(TomlLocation(path), Pack.read(content, TomlLocation(path))) for path, content in files.items()]
    names, default = _names((file.at("name"), pack.name) for file, pack in packs), _default(packs)
    by_mission = {
        name: [(file, pack) for file, pack in packs if pack.name == name]
        for name in sorted(names, key=lambda name: name != default)
    }
    for name, its_packs in by_mission.items():
        if not any(pack.modes for _, pack in its_packs):
            nearest = unknown("mission", name, {pack.name: None for _, pack in packs if pack.modes})
            raise its_packs[0][0].at("name").error(f"{nearest} To declare a new one, list its modes.")
    declared = {name: _mission(name, its_packs) for name, its_packs in by_mission.items()}
    missions: dict[str, Mission] = {}
    for name, its_packs in by_mission.items():
        mission = replace(declared[name], lenders=_lenders(declared[name], declared, its_packs))
        if processors:
            from auxstage.missions.processors import processors_of

            mission = replace(
                mission, processors=processors_of(replace(mission, neighbours=declared), its_packs)
            )
        missions[name] = replace(mission, neighbours=missions)
    return Missions(missions, files)


def _default(packs: _Packs) -> str | None:
    said = [(file, pack.name) for file, pack in packs if pack.default]
    said = [(file, name) for file, name in said if file.file.parent != OUR_PACKS] or said
    for file, name in said:
        if name != said[0][1]:
            raise file.at("default").error(f"is also true for {said[0][1]} in {said[0][0]}. Remove one.")
    return said[0][1] if said else None


def _lenders(mission: Mission, declared: dict[str, Mission], packs: _Packs) -> dict[str, Mission]:
    lenders: dict[str, Mission] = {}
    others = NameLookup("mission", (name for name in declared if name != mission.name))
    for file, name, types in ((file, *it) for file, pack in packs for it in pack.borrows.items()):
        with (place := file.at("borrows", name)).locate_errors():
            lender = declared[others(name)]
            types = tuple(map(lender.type_named, types))
        for type_ in types:
            if lender.types[type_].semi_static:
                raise place.error(
                    f"{type_} is chosen by the baseline of {lender.name}. Declare a type of your own."
                )
            if type_ in mission.type_named or lenders.setdefault(type_, lender) is not lender:
                raise place.error(f"{mission.name} has another {type_}. Remove one.")
    return lenders


def _mission(name: str, packs: _Packs) -> Mission:
    types, places = _types(packs)
    mission = Mission(
        name=name,
        title=_agreed("title", packs) or name,
        ended=_agreed("ended", packs),
        aliases=tuple(alias for _, pack in packs for alias in pack.aliases),
        file_classes=_file_classes(packs),
        modes=_names((file.at("modes"), mode) for file, pack in packs for mode in pack.modes),
        pin_modes=(),
        types=types,
        type_locations=places,
        forecast=_agreed("forecast", packs),
    )
    pin_modes: list[str] = []
    for file, pack in packs:
        with file.at("pin_modes").locate_errors():
            pin_modes += map(mission.mode_named, pack.pin_modes)
    granules, lags = (_by_mode(key, mission, packs) for key in ("granules", "lags"))
    for type_, declared in types.items():
        for file_class in declared.retention.keys() - set(mission.file_classes):
            raise (
                places[type_]
                .at("retention")
                .error(str(unknown("file class", file_class, mission.file_classes)))
            )
        if declared.regridded_as is not None and declared.regridded_as not in types:
            raise places[type_].at("regridded_as").error(str(unknown("type", declared.regridded_as, types)))
        for key, format_ in _NEEDED_FORMATS.items():
            if getattr(declared, key) and declared.format != format_:
                raise places[type_].at(key).error(f'is only checked with format = "{format_}". Remove one.')
        if declared.valid_for is not None and not declared.names:
            raise places[type_].at("valid_for").error("counts from the start in a name. Add names.")
    return replace(
        mission,
        pin_modes=tuple(dict.fromkeys(pin_modes)),
        granules=granules,
        lags=lags,
        schedules=_schedules(mission, packs),
    )


def _by_mode(key: str, mission: Mission, packs: _Packs) -> dict[str, timedelta]:
    lengths: dict[str, timedelta] = {}
    for file, pack in packs:
        with file.at(key).locate_errors():
            lengths |= {mission.mode_named(mode): it for mode, it in (getattr(pack, key) or {}).items()}
    return lengths


def _schedules(mission: Mission, packs: _Packs) -> dict[tuple[str, str], Schedule]:
    """An operator's replaces ours, because each site has its own terms with its providers."""
    schedules: dict[tuple[str, str], Schedule] = {}
    places: dict[tuple[str, str], TomlLocation] = {}
    for file, pack in packs:
        for number, schedule in enumerate(pack.schedules):
            with (place := file.at("schedules", number)).locate_errors():
                file_class = mission.class_named(schedule.file_class or mission.file_classes[0])
                keys = [(mission.type_named(type_), file_class) for type_ in schedule.types]
            for key in keys:
                if mission.types[key[0]].semi_static:
                    raise place.error(f"{key[0]} is semi-static, so it is never due. Leave it out.")
                if key in places and places[key].file.parent != OUR_PACKS:
                    raise place.error(f"{' '.join(key)} is also scheduled in {places[key]}. Remove one.")
                schedules[key], places[key] = schedule, place
    return schedules


def _names(given: Iterable[tuple[TomlLocation, str]]) -> tuple[str, ...]:
    """Each once. Two that a query could not tell apart are a mistake."""
    known: dict[str, tuple[TomlLocation, str]] = {}
    for place, name in given:
        first_place, first = known.setdefault(folded(name), (place, name))
        if name != first:
            raise place.error(f"{name} is spelled {first} in {first_place}. Spell both alike.")
    return tuple(name for _, name in known.values())


def _agreed(key: str, packs: _Packs) -> Any:
    said = [(file, value) for file, pack in packs if (value := getattr(pack, key)) is not None]
    for file, value in said:
        if value != said[0][1]:
            raise file.at(key).error(f"differs from that in {said[0][0]}. Leave it out here.")
    return said[0][1] if said else None


def _file_classes(packs: _Packs) -> tuple[str, ...]:
    listed = [(file.at("file_classes"), pack.file_classes) for file, pack in packs if pack.file_classes]
    # Among an operator's files, the default class must not depend on which name sorts first.
    if listed and listed[0][0].file.parent != OUR_PACKS:
        first_place, (default, *_) = listed[0]
        for place, classes in listed:
            if classes[0] != default:
                raise place.error(
                    f"starts with {classes[0]}, but {first_place} with {default}. Put the default class"
                    " first in both."
                )
    return _names((place, name) for place, classes in listed for name in classes) or (DEFAULT_CLASS,)


def _types(packs: _Packs) -> tuple[dict[str, ProductType], dict[str, TomlLocation]]:
    tables = [(file.at("types", name), name, it) for file, pack in packs for name, it in pack.types.items()]
    opaque = [(file.at("opaque_types"), name) for file, pack in packs for name in pack.opaque_types]
    _names([*((place, name) for place, name, _ in tables), *opaque])
    types: dict[str, ProductType] = {}
    places: dict[str, TomlLocation] = {}
    for place, name, declared in tables:
        places.setdefault(name, place)
        if types.setdefault(name, declared) != declared:
            raise place.error(f"is declared otherwise in {places[name].file}. Rename or remove one.")
    for place, name in opaque:
        places.setdefault(name, place)
        types.setdefault(name, ProductType(format="opaque"))
    return types, places
