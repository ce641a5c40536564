"""No message that a page can show names a flag, or a command whose job the console does."""

import ast
import re
from pathlib import Path

import pytest

from auxstage.console.formatting import code_spans
from auxstage.console.refusals.control_names import in_console_words
from tests.console.clients import signed_in
from tests.console.markup import parse
from tests.inputs import name_of, table

ROOT = Path(__file__).parents[2]
# What only a terminal, a log or a file's own history gets to see.
NOT_SHOWN = (
    *("app/cli/", "app/client/", "app/demo/", "app/recovery/", "app/catalog/dump/", "app/service.py"),
    *("app/settings.py", "app/deprecated.py", "app/catalog/sqlite.py", "app/missions/importing.py"),
    *("app/reports/pack_edits/", "app/console/refusals/control_names.py", "converters/sampling/"),
    # The service gives `auxstage convert` none of the options that these speak of.
    *("converters/dispatch.py", "converters/admission/regridding.py", "converters/grib/origins.py"),
    *("converters/grib/conversion.py", "converters/nise/", "converters/tm5/", "converters/met/chunk_copy.py"),
)
FLAG = re.compile(r"(?<![\w-])--[a-z]|\?dry_run=|\s/api/v1/|\bas_of\b(?<!wait or as_of)")
# The console has no control for these jobs, so a message may well name the command.
WITHOUT_CONTROL = "check|clock|convert|quicklook|rebuild|register|restore|serve|verify"
COMMAND = re.compile(rf"`auxstage (?!(?:{WITHOUT_CONTROL})\b)")


def messages_in(source):
    """Each text of several words in Python source, but for its documentation. A placeholder becomes `X1`."""
    tree, passed = ast.parse(source), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            passed.add(node.value)
        elif isinstance(node, ast.keyword) and node.arg in ("description", "summary"):
            passed.update(ast.walk(node))
        elif isinstance(node, ast.JoinedStr):
            passed.update(node.values)
        if node not in passed and isinstance(node, ast.JoinedStr | ast.Constant):
            parts = node.values if isinstance(node, ast.JoinedStr) else [node]
            text = "".join(str(it.value) if isinstance(it, ast.Constant) else "X1" for it in parts)
            if " " in text:
                yield text


def shown_messages():
    """The service's messages that name a flag or a command, by their file."""
    for path in sorted([*ROOT.glob("app/**/*.py"), *ROOT.glob("converters/**/*.py")]):
        name, source = path.relative_to(ROOT).as_posix(), path.read_text()
        if not name.startswith(NOT_SHOWN) and re.search("--|`auxstage|dry_run=|as_of| /api/v1/", source):
            yield from ((name, it) for it in messages_in(source) if FLAG.search(it) or COMMAND.search(it))


def reworded(message):
    return "".join(piece.text for piece in in_console_words(message))


def test_every_flag_and_command_in_a_message_has_its_control():
    messages = list(shown_messages())
    assert ("converters/admission/identity.py", True) in {(name, "--mission" in it) for name, it in messages}
    left = [(name, it) for name, it in messages if FLAG.search(new := reworded(it)) or COMMAND.search(new)]
    # This one's command is put together from parts. The next test has both that it can be.
    assert [name for name, it in left if "run `auxstage X1`" in it] == ["app/catalog/lookup.py"]
    assert [(name, it) for name, it in left if "run `auxstage X1`" not in it] == []


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        (
            "a.nc: fits no type. Give its type with --type.",
            "a.nc: fits no type. Give its type in the field “Type”.",
        ),
        (
            "To use it again, run `auxstage reinstate 0a1b`.",
            'To use it again, use “Reinstate” on <a href="/products/0a1b">the product&#39;s page</a>.',
        ),
        (
            "Run `auxstage deliveries reinstate 7f-3`.",
            'Use “Reinstate” on <a href="/deliveries/7f-3">that delivery&#39;s page</a>.',
        ),
        (
            "None. `auxstage baseline list` shows them.",
            'None. The page <a href="/baselines">Baselines</a> shows them.',
        ),
        ("validity_start: 1 is not a time.", "“Valid from”: 1 is not a time."),
        ("Judge it with `auxstage check`.", "Judge it with <code>auxstage check</code>."),
        ("[a](/b) <i> $1 --type `", "[a](/b) &lt;i&gt; $1 --type `"),
        (
            "ask with origin=<i>$1[x] (`--origin`)",
            "Put &lt;i&gt;$1[x] in “Stand-in origin” on the page Resolve",
        ),
    ],
)
def test_message_is_reworded_and_the_rest_of_it_stays_text(message, shown):
    assert code_spans(message) == shown


def test_name_of_a_token_is_refused_in_words_and_not_with_a_pattern(site):
    refusal = site.server.api.post("/tokens", json={"name": "a/b", "role": "reader"}).json()
    assert "Begin with a letter or digit" in reworded(refusal["detail"])


def test_long_message_is_cut_after_it_is_reworded():
    assert code_spans("Give its type with --type.", 22) == "Give its type in the f…"


def test_pages_name_controls_where_the_api_names_flags_and_commands(site):
    server, client = site.server, signed_in(site.server)
    plain = server.post(b"a = 1\n", "plain.cfg", wait=True).json()
    content, name = table("LUT_CH4AER"), name_of("LUT_CH4AER")
    product = server.deliver(content, name)["products"][0]["id"]
    server.api.post(f"/products/{product}/withdraw", json={"reason": "Wrong"}).raise_for_status()
    again = server.post(content, name, wait=True).json()
    server.deliver(table("LUT_NO2AMF"), name_of("LUT_NO2AMF"))
    assert "--type" in plain["reason"]
    assert "`auxstage " in str(again)

    for path, control in {
        "/": "in the field “Type”",
        "/deliveries": "“Reinstate”",
        "/audit": "in the field “Type”",
        f"/deliveries/{plain['id']}": "in the field “Type”",
        f"/deliveries/{again['id']}": "“Reinstate”",
        "/resolve?processor=NO2&mode=OFFL": "“Activate”",
        "/baselines/99": "The page Baselines",
        "/campaigns/none": "the page Campaigns",
    }.items():
        text = parse(client.get(path).text).one("main").text
        assert control in text, path
        assert not re.findall(r".{0,40}(?:(?<![\w-])--[a-z]|auxstage [a-z]+ ).{0,40}", text), path
