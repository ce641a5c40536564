"""`auxstage missions`."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from auxstage.cli.serve import packs_option
from auxstage.cli.terminal import ANY_PATH, Exit, json_option, note, say, say_json, say_table

if TYPE_CHECKING:
    from auxstage.missions.packs import Mission, Missions


@click.group()
def missions() -> None:
    """List and check the mission packs, with no service."""


@missions.command("list")
@packs_option
@json_option
def list_(packs: Path | None, as_json: bool) -> None:
    """List the missions, the default first, and the versions of their processors.

    With --json, it also gives their types, rules, and the inputs of each version.
    """
    loaded = _load([packs] if packs else [], as_json).by_name.values()
    listed = list(map(_describe, loaded))
    if as_json:
        say_json({"missions": listed})
        return
    rows = (
        mission | {"types": len(mission["types"]), "processors": list(mission["processors"]) or None}
        for mission in listed
    )
    say_table(("name", "title", "types", "modes", "processors"), rows)
    say("")
    say_table(("mission", "processor", "modes", "versions"), chain.from_iterable(map(_version_rows, loaded)))


def _version_rows(mission: "Mission") -> Iterator[dict[str, Any]]:
    """Yield a row for each range of versions in which a processor's inputs stay the same."""
    for processor in mission.processors.values():
        ranges = {each for by_range in processor.versions.values() for each in by_range}
        for each in sorted(ranges, key=lambda each: each.since):
            modes = [mode for mode, by_range in processor.versions.items() if each in by_range]
            yield {
                "mission": mission.name,
                "processor": processor.name,
                "modes": modes,
                "versions": str(each),
            }


@missions.command()
@click.argument("paths", nargs=-1, type=ANY_PATH)
@packs_option
@json_option
def check(paths: tuple[Path, ...], packs: Path | None, as_json: bool) -> None:
    """Check your packs together with the stock ones, as the service does when it starts.

    PATHS are packs or folders of them; by default, the folder that the service reads. A mistake is reported
    with its file, its key and the nearest valid value.
    """
    from auxstage.missions.packs import OUR_PACKS

    if packs:
        paths += (packs,)
    loaded = _load(paths, as_json, tries_plugins=True)
    own = [
        {"file": str(path), "mission": pack["name"]}
        for path, pack in loaded.files.items()
        if path.parent != OUR_PACKS
    ]
    for warning in _unbounded_rules(loaded):
        note(f"warning: {warning}")
    if as_json:
        say_json({"packs": own, "mistakes": []})
        return
    for pack in own:
        say(f"ok  {pack['mission']}  {pack['file']}")
    if not own:
        say("ok  There are only the stock packs. Give the folder of yours, or set AUXSTAGE_PACKS.")


def _unbounded_rules(loaded: "Missions") -> list[str]:
    """Return a warning for each type that a rule may take from any time, and still call nominal."""
    found = {
        f"{mission.name}'s rule for {input_.type} may take a product of any age. Add MAXAGE, as in"
        " MAXAGE(7 d), so that an older one is a fallback.": None
        for mission in loaded.by_name.values()
        for processor in mission.processors.values()
        for rules in processor.all_rule_sets
        for input_ in rules.inputs
        if (rule := input_.rule)
        and replace(rule, alternatives=rule.alternatives[: input_.nominal_alternatives]).is_unbounded
    }
    return list(found)


def _load(paths: Sequence[Path], as_json: bool, tries_plugins: bool = False) -> "Missions":
    """Load the stock packs with those at `paths`, or report the first mistake and exit."""
    from auxstage.deployment.declared_types import declared_types
    from auxstage.missions.packs import OUR_PACKS, PackError, join
    from auxstage.missions.reading import read_files, read_folder
    from auxstage.settings import Folders

    if not paths and (default := Folders().packs_folder):
        paths = [default]
    try:
        files = read_folder(OUR_PACKS) | read_files(path for path in paths if path.is_file())
        for folder in (path for path in paths if not path.is_file()):
            files |= read_folder(folder)
        loaded = join(files)
        for declared in declared_types(loaded):
            if tries_plugins and declared.is_plugged_in:
                _try_plugin(loaded.named(declared.mission), declared.name)
        return loaded
    except PackError as error:
        note(f"error: {error}")
        if as_json:
            location = error.location
            mistake = {"file": str(location.file), "key": location.key or None, "message": error.text}
            say_json({"packs": [], "mistakes": [mistake]})
        sys.exit(Exit.REJECTED)


def _try_plugin(mission: "Mission", type_: str) -> None:
    """Load the plug-in that reads this type, or raise a `PackError` that points at its `format`."""
    from auxstage.converters import plugins

    format_ = mission.types[type_].format
    try:
        plugins.load(format_)
    except Exception as error:
        text = f"The plug-in {format_} cannot be loaded ({error!r}). Mend it, or install it again."
        raise mission.type_locations[type_].at("format").error(text) from None


def _describe(mission: "Mission") -> dict[str, Any]:
    return {
        "name": mission.name,
        "title": mission.title,
        "modes": list(mission.modes),
        "file_classes": list(mission.file_classes),
        "types": {
            name: declared.model_dump(include={"description", "format", "semi_static"})
            for name, declared in mission.types.items()
        },
        "list_all": sorted(mission.list_all),
        "rules": {
            name: {
                mode: [input_.rule.text for input_ in rules.inputs if input_.rule]
                for mode, rules in processor.rule_sets.items()
            }
            for name, processor in mission.processors.items()
        },
        "versions": {
            name: {
                mode: {
                    str(each): [input_.type for input_ in rules.inputs] for each, rules in by_range.items()
                }
                for mode, by_range in processor.versions.items()
            }
            for name, processor in mission.processors.items()
        },
        "borrows": {type_: lender.name for type_, lender in mission.lenders.items()},
        "processors": {
            name: {
                mode: [input_.type for input_ in rules.inputs] for mode, rules in processor.rule_sets.items()
            }
            for name, processor in mission.processors.items()
        },
    }
