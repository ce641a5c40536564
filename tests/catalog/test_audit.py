"""Every audit entry that concerns files names them, in one shape."""

import ast
from pathlib import Path

import pytest

from auxstage.catalog import audit
from auxstage.catalog.named_files import FileChange, NamedFile

SOURCE = Path(__file__).parents[2] / "app"
ABOUT_NO_FILE = {
    ("catalog/tokens.py", "'token.create'"): "a token",
    ("catalog/tokens.py", "'token.revoke'"): "a token",
    ("deployment/clock.py", "'clock.accept'"): "the clock",
    ("monitoring/clock_watch.py", "action"): "the clock",
    ("recovery/rewind.py", "'clock.rewind'"): "the clock",
    ("monitoring/alarms.py", "action"): "what is overdue or blocked, which changes nothing",
    ("deployment/pack_history.py", "'packs.change'"): "the packs, whose files it has under `files`",
    ("recovery/rebuild.py", "'catalog.rebuild'"): "the whole catalog",
    ("recovery/catching_up.py", "'catalog.catch-up'"): "the whole catalog",
}


def actions_without_files(code):
    """Return the action, as the code has it, of each call of `audit.record` that gives no files."""
    calls = (node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Call))
    found = []
    for call in (call for call in calls if ast.unparse(call.func).endswith("audit.record")):
        keywords = {keyword.arg: keyword.value for keyword in call.keywords}
        files = [*call.args[6:], *filter(None, [keywords.get("files")])]
        if not files or ast.unparse(files[0]) in ("None", "[]", "()"):
            found.append(ast.unparse(keywords.get("action") or call.args[2]))
    return found


def test_every_action_in_the_source_names_its_files_or_is_about_none():
    sources = {str(path.relative_to(SOURCE)): path.read_text() for path in SOURCE.rglob("*.py")}
    writers = {name: code for name, code in sources.items() if "audit.record(" in code}
    without = {(name, action) for name, code in writers.items() for action in actions_without_files(code)}
    assert without == ABOUT_NO_FILE.keys(), "Pass `files=`, or say here what else the action is about."
    # Nothing goes round that function, or calls it by another name.
    assert [name for name, code in sources.items() if "insert(audit" in code] == ["catalog/audit.py"]
    imports = (line for code in sources.values() for line in code.splitlines() if " import " in line)
    assert not [
        line for line in imports if "audit as " in line or ("catalog.audit " in line and "record" in line)
    ]


@pytest.mark.parametrize("files", ["", ", files=None", ", []"])
def test_action_without_files_is_noticed(files):
    assert actions_without_files(f"audit.record(tx, who, 'a.b', it, why, details{files})") == ["'a.b'"]


@pytest.mark.both_backends
def test_long_list_is_cut_in_the_details_and_kept_whole_beside_them(service):
    files = [NamedFile(FileChange.ADDED, f"ü<{n}", size=n, modes=("NRTI",)) for n in range(21)]
    with service.catalog.write() as tx:
        numbers = [audit.record(tx, "anna", "a.b", "it", None, {}, files[:count]) for count in (0, 20, 21)]
        assert [entry.number for entry in audit.written_by(tx)] == numbers
    with service.catalog.write() as tx:
        assert audit.written_by(tx) == []
        entries = [audit.find(tx, number) for number in numbers]
        assert [audit.files_of(tx, entry) for entry in entries] == [[], files[:20], files]
    named = entries[2].details["named_files"]
    assert (named["count"], len(named["files"])) == (21, 20)
    assert named["files"][0] == {"change": "added", "name": "ü<0", "size": 0, "modes": ["NRTI"]}
