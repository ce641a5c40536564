"""What the pages name exists, and what exists is named."""

import re

import click
import pytest

from auxstage.cli.main import auxstage
from auxstage.settings import Settings
from tests.docs.manual import PAGES, ROOT

CLIENT_VARIABLES = {"AUXSTAGE_URL", "AUXSTAGE_CACHE", "AUXSTAGE_CACHE_LIMIT"}


def children(command):
    context = click.Context(command)
    names = command.list_commands(context) if isinstance(command, click.Group) else []
    return {name: command.get_command(context, name) for name in names}


def flags(command):
    own = {flag for parameter in command.params for flag in (*parameter.opts, *parameter.secondary_opts)}
    return own.union({"--help"}, *map(flags, children(command).values()))


def faults(code):
    """Return the commands and flags that do not exist, in each call of auxstage in a line."""
    found = []
    for call in re.findall(r"(?:^|\$\(|bin/|&& |-- |=\w+ )auxstage ([^|;#>)]*)", re.sub(r'".*?"', "", code)):
        command, words = auxstage, call.split()
        while words and isinstance(command, click.Group) and not words[0].startswith("-"):
            if not (command := children(command).get(word := words.pop(0))):
                found.append(word)
        if command:
            found += sorted(set(re.findall(r"--[a-z][\w-]*", call)) - flags(command))
    return found


@pytest.mark.parametrize(
    ("code", "wrong"),
    [
        ("auxstage stage --into DIR [--wait 3m]", []),
        ("auxstage baseline undo", ["undo"]),
        ("X=$(auxstage token create x [--rank reader])", ["--rank"]),
        ("kubectl exec api -- auxstage tokens --tty", ["tokens"]),
    ],
)
def test_wrong_command_or_flag_is_noticed(code, wrong):
    assert faults(code) == wrong


def test_commands_and_flags_in_the_pages_exist():
    assert [(name, code) for name, page in PAGES.items() for code in page.code if faults(code)] == []


def test_flags_that_stand_alone_exist():
    pieces = [code for page in PAGES.values() for code in page.code]
    named = {code.split()[0] for code in pieces if re.match(r"--\w", code)}
    scripts = " ".join(code for code in pieces if code.startswith("python -m"))
    # Those of helm, pytest, the benchmarks and the scenarios.
    of_others = {"--set-file", *re.findall(r"--[\w-]+", scripts + PAGES["development.md"].text)}
    assert named - flags(auxstage) - of_others == set()


def test_commands_page_lists_every_command():
    rows = PAGES["commands.md"].text.splitlines()
    for name, command in children(auxstage).items():
        own = [row for row in rows if re.match(rf"\| `auxstage {name}[ `]", row)]
        assert len(own) == 1, name
        assert [child for child in children(command) if f"`{child}`" not in own[0]] == []


def test_every_setting_has_a_row_and_no_page_names_another():
    real = {f"AUXSTAGE_{name.upper()}" for name in Settings.model_fields} | CLIENT_VARIABLES
    first_cells = " ".join(re.findall(r"^\| ([^|]*)", PAGES["settings.md"].text, re.MULTILINE))
    assert set(re.findall(r"AUXSTAGE_\w+", first_cells)) == real
    assert {name for page in PAGES.values() for name in re.findall(r"AUXSTAGE_\w+", page.text)} == real


def test_every_relative_link_and_anchor_resolves():
    anchors = {page.path: page.anchors for page in PAGES.values()}
    broken = []
    for page in PAGES.values():
        for link in (link for link in page.links if "://" not in link):
            path, _, anchor = link.partition("#")
            target = (page.path.parent / path).resolve() if path else page.path
            if not target.exists() or (anchor and anchor not in anchors.get(target, ())):
                broken.append((page.name, link))
    assert broken == []


def test_every_page_can_be_reached_from_the_readme():
    reached, ahead = set(), {"README.md"}
    while ahead:
        reached |= ahead
        linked = {link.partition("#")[0].rpartition("/")[2] for name in ahead for link in PAGES[name].links}
        ahead = linked & PAGES.keys() - reached
    assert reached == PAGES.keys()


def test_paths_of_the_project_in_the_pages_exist():
    folders = r"(app|converters|migrations|tests|helm|benchmarks|\.ci)/[\w./-]*"
    named = {code for page in PAGES.values() for code in page.code if re.fullmatch(folders, code)}
    assert [path for path in named if not (ROOT / path).exists() and not (ROOT / f"{path}.py").exists()] == []
