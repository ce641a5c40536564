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
from auxstage.missions.tables import Forecast, Origins, Pack, ProductType, Schedule
from auxstage.selection.rules import REVISION

__all__ = ["Forecast", "Mission", "Missions", "PackError", "Processor", "ProductType", "load_missions"]

OUR_PACKS = Path(__file__).parent
DEFAULT_CLASS = "OPER"

_NEEDED_FORMATS = {
    "layout": "netcdf",
    **dict.fromkeys(("data_sets", "data_sets_among", "xml_data_sets"), "envisat"),
}

_Packs = Sequence[tuple[TomlLocation, Pack]]


def load_missions(folder: Path | None = None, *, processors: bool = True) -> Missions:
    """Load our own packs and those in the operator's folder, or raise `PackError`.

    Without `processors` no rule is parsed, for commands that must start fast.
    """
    ours = read_folder(OUR_PACKS, "utf-8-sig")
    return join(ours | (read_folder(folder) if folder else {}), processors=processors)


def join(files: Files, *, processors: bool = True, revision: int = REVISION) -> Missions:
    """Check parsed packs and join those of each mission, or raise `PackError`.

    `revision` is that of the resolver, for packs that an earlier release ran with.
    """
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
    declared = {
        name: replace(_mission(name, its_packs), revision=revision) for name, its_packs in by_mission.items()
    }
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
    """Return the name of the default mission, if a pack gives one. An operator's choice goes before ours."""
    choices = [(file, pack.name) for file, pack in packs if pack.default]
    choices = [(file, name) for file, name in choices if file.file.parent != OUR_PACKS] or choices
    if not choices:
        return None
    first_file, default = choices[0]
    for file, name in choices:
        if name != default:
            raise file.at("default").error(f"is also true for {default} in {first_file}. Remove one.")
    return default


def _lenders(mission: Mission, declared: dict[str, Mission], packs: _Packs) -> dict[str, Mission]:
    """Return, by borrowed type, the mission that lends it."""
    lenders: dict[str, Mission] = {}
    others = NameLookup("mission", (name for name in declared if name != mission.name))
    for file, name, types in ((file, *loan) for file, pack in packs for loan in pack.borrows.items()):
        with (location := file.at("borrows", name)).locate_errors():
            lender = declared[others(name)]
            types = tuple(map(lender.type_named, types))
        for type_ in types:
            if lender.types[type_].semi_static:
                raise location.error(
                    f"{type_} is chosen by the baseline of {lender.name}. Declare a type of your own."
                )
            if type_ in mission.type_named or lenders.setdefault(type_, lender) is not lender:
                raise location.error(f"{mission.name} has another {type_}. Remove one.")
    return lenders


def _mission(name: str, packs: _Packs) -> Mission:
    """Join one mission's packs, all but its lenders and processors."""
    types, locations = _types(packs)
    forecast, classes = _agreed("forecast", packs), _file_classes(packs)
    own_packs = [(file, pack) for file, pack in packs if file.file.parent != OUR_PACKS]
    mission = Mission(
        name=name,
        title=_agreed("title", packs) or name,
        ended=_agreed("ended", packs),
        aliases=tuple(alias for _, pack in packs for alias in pack.aliases),
        file_classes=tuple(dict.fromkeys((*classes, *(forecast.classes if forecast else ())))),
        modes=_names((file.at("modes"), mode) for file, pack in packs for mode in pack.modes),
        pin_modes=(),
        types=types,
        type_locations=locations,
        forecast=forecast,
        origins=_agreed("origins", own_packs) or _agreed("origins", packs) or Origins(),
        orbit=_agreed("orbit", own_packs) or _agreed("orbit", packs),
        limits=tuple((file.at("limits"), pack.limits) for file, pack in packs if pack.limits),
    )
    pin_modes: list[str] = []
    for file, pack in packs:
        with file.at("pin_modes").locate_errors():
            pin_modes += map(mission.mode_named, pack.pin_modes)
    granules, lags = (_by_mode(key, mission, packs) for key in ("granules", "lags"))
    for type_, declared in types.items():
        _check_type(mission, declared, locations[type_])
    return replace(
        mission,
        pin_modes=tuple(dict.fromkeys(pin_modes)),
        list_all=_list_all(mission, packs),
        granules=granules,
        lags=lags,
        schedules=_schedules(mission, packs),
    )


def _check_type(mission: Mission, declared: ProductType, location: TomlLocation) -> None:
    """Refuse a type whose keys do not fit each other or its mission."""
    for file_class in declared.retention:
        if file_class not in mission.file_classes:
            raise location.at("retention").error(str(unknown("file class", file_class, mission.file_classes)))
    if declared.regridded_as is not None and declared.regridded_as not in mission.types:
        raise location.at("regridded_as").error(str(unknown("type", declared.regridded_as, mission.types)))
    for key, format_ in _NEEDED_FORMATS.items():
        if getattr(declared, key) and declared.format != format_:
            raise location.at(key).error(f'is only checked with format = "{format_}". Remove one.')
    if declared.valid_for is not None and not declared.names:
        raise location.at("valid_for").error("counts from the start in a name. Add names.")


def _list_all(mission: Mission, packs: _Packs) -> frozenset[str]:
    """Return the types that any pack has under `list_all`."""
    types = set()
    for file, name in ((file, name) for file, pack in packs for name in pack.list_all):
        with (location := file.at("list_all")).locate_errors():
            types.add(type_ := mission.type_named(name))
        if not mission.types[type_].semi_static:
            raise location.error(f"{type_} is dynamic, so its rule says what is listed. Leave it out.")
    return frozenset(types)


def _by_mode(key: str, mission: Mission, packs: _Packs) -> dict[str, timedelta]:
    """Join the packs' tables of durations by mode. A later pack overrides an earlier one."""
    lengths: dict[str, timedelta] = {}
    for file, pack in packs:
        with file.at(key).locate_errors():
            lengths |= {
                mission.mode_named(mode): length for mode, length in (getattr(pack, key) or {}).items()
            }
    return lengths


def _schedules(mission: Mission, packs: _Packs) -> dict[tuple[str, str], Schedule]:
    """Return the schedules by type and class.

    An operator's replaces ours, because each site has its own terms with its providers.
    """
    schedules: dict[tuple[str, str], Schedule] = {}
    locations: dict[tuple[str, str], TomlLocation] = {}
    for file, pack in packs:
        for number, schedule in enumerate(pack.schedules):
            with (location := file.at("schedules", number)).locate_errors():
                file_class = mission.class_named(schedule.file_class or mission.file_classes[0])
                keys = [(mission.type_named(type_), file_class) for type_ in schedule.types]
            for key in keys:
                if mission.types[key[0]].semi_static:
                    raise location.error(f"{key[0]} is semi-static, so it is never due. Leave it out.")
                if key in locations and locations[key].file.parent != OUR_PACKS:
                    raise location.error(
                        f"{' '.join(key)} is also scheduled in {locations[key]}. Remove one."
                    )
                schedules[key], locations[key] = schedule, location
    return schedules


def _names(given: Iterable[tuple[TomlLocation, str]]) -> tuple[str, ...]:
    """Return each name once. Two spellings that a query could not tell apart are a mistake."""
    known: dict[str, tuple[TomlLocation, str]] = {}
    for location, name in given:
        first_location, first = known.setdefault(folded(name), (location, name))
        if name != first:
            raise location.error(f"{name} is spelled {first} in {first_location}. Spell both alike.")
    return tuple(name for _, name in known.values())


def _agreed(key: str, packs: _Packs) -> Any:
    """Return the value of a key that all packs which give it must agree on, or None if none gives it."""
    given = [(file, value) for file, pack in packs if (value := getattr(pack, key)) is not None]
    if not given:
        return None
    first_file, agreed = given[0]
    for file, value in given:
        if value != agreed:
            raise file.at(key).error(f"differs from that in {first_file}. Leave it out here.")
    return agreed


def _file_classes(packs: _Packs) -> tuple[str, ...]:
    """Return the file classes of all packs, the default first."""
    listed = [(file.at("file_classes"), pack.file_classes) for file, pack in packs if pack.file_classes]
    # Among an operator's files, the default class must not depend on which name sorts first.
    if listed and listed[0][0].file.parent != OUR_PACKS:
        first_location, (default, *_) = listed[0]
        for location, classes in listed:
            if classes[0] != default:
                raise location.error(
                    f"starts with {classes[0]}, but {first_location} with {default}. Put the default class"
                    " first in both."
                )
    given = [(location, name) for location, classes in listed for name in classes]
    # A site's PAL takes the place of our padded PAL_, as its products are stored under that spelling.
    own = {folded(name) for location, name in given if location.file.parent != OUR_PACKS}
    return _names(
        (location, name)
        for location, name in given
        if not (location.file.parent == OUR_PACKS and name.endswith("_") and folded(name) in own)
    ) or (DEFAULT_CLASS,)


def _types(packs: _Packs) -> tuple[dict[str, ProductType], dict[str, TomlLocation]]:
    """Return the types of all packs, and where each is first declared."""
    last_file = {folded(name): file for file, pack in packs for name in (*pack.types, *pack.opaque_types)}
    tables = [
        (file.at("types", name), name, table)
        for file, pack in packs
        for name, table in pack.types.items()
        if not table.replaceable or last_file[folded(name)] is file
    ]
    opaque = [(file.at("opaque_types"), name) for file, pack in packs for name in pack.opaque_types]
    _names([*((location, name) for location, name, _ in tables), *opaque])
    types: dict[str, ProductType] = {}
    locations: dict[str, TomlLocation] = {}
    for location, name, declared in tables:
        locations.setdefault(name, location)
        if types.setdefault(name, declared) != declared:
            raise location.error(f"is declared otherwise in {locations[name].file}. Rename or remove one.")
    for location, name in opaque:
        locations.setdefault(name, location)
        types.setdefault(name, ProductType(format="opaque"))
    return types, locations
