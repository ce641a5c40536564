"""`auxstage missions`."""

import sys
from collections.abc import Sequence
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
    """List the missions, the default first. With --json, also their types and their processors' inputs."""
    listed = list(map(_described, _loaded([packs] if packs else [], as_json).by_name.values()))
    if as_json:
        say_json({"missions": listed})
        return
    rows = (it | {"types": len(it["types"]), "processors": list(it["processors"]) or None} for it in listed)
    say_table(("name", "title", "types", "modes", "processors"), rows)


@missions.command()
@click.argument("paths", nargs=-1, type=ANY_PATH)
@packs_option
@json_option
def check(paths: tuple[Path, ...], packs: Path | None, as_json: bool) -> None:
    """Check your packs together with the stock ones, as the service does when it starts.

    PATHS are packs or folders of them; by default, the folder that the service reads. A mistake is told with
    its file, its key and the nearest valid value.
    """
    from auxstage.missions.packs import OUR_PACKS

    loaded = _loaded([*paths, *([packs] if packs else [])], as_json, tries_plugins=True)
    own = [{"file": str(f), "mission": it["name"]} for f, it in loaded.files.items() if f.parent != OUR_PACKS]
    if as_json:
        say_json({"packs": own, "mistakes": []})
        return
    for pack in own:
        say(f"ok  {pack['mission']}  {pack['file']}")
    if not own:
        say("ok  There are only the stock packs. Give the folder of yours, or set AUXSTAGE_PACKS.")


def _loaded(paths: Sequence[Path], as_json: bool, tries_plugins: bool = False) -> "Missions":
    from auxstage.deployment.declared_types import declared_types
    from auxstage.missions.packs import OUR_PACKS, PackError, join
    from auxstage.missions.reading import read_files, read_folder
    from auxstage.settings import Folders

    paths = paths or list(filter(None, [Folders().packs_folder]))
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
            place = error.location
            mistake = {"file": str(place.file), "key": place.key or None, "message": error.text}
            say_json({"packs": [], "mistakes": [mistake]})
        sys.exit(Exit.REJECTED)


def _try_plugin(mission: "Mission", type_: str) -> None:
    from auxstage.converters import plugins

    format_ = mission.types[type_].format
    try:
        plugins.load(format_)
    except Exception as error:
        text = f"The plug-in {format_} cannot be loaded ({error!r}). Mend it, or install it again."
        raise mission.type_locations[type_].at("format").error(text) from None


def _described(mission: "Mission") -> dict[str, Any]:
    return {
        "name": mission.name,
        "title": mission.title,
        "modes": list(mission.modes),
        "file_classes": list(mission.file_classes),
        "types": {
            name: it.model_dump(include={"description", "format", "semi_static"})
            for name, it in mission.types.items()
        },
        "borrows": {type_: lender.name for type_, lender in mission.lenders.items()},
        "processors": {
            name: {mode: [it.type for it in rules.inputs] for mode, rules in processor.rule_sets.items()}
            for name, processor in mission.processors.items()
        },
    }
