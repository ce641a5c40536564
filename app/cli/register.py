"""`auxstage register`."""

import json
import re
import sys
from pathlib import Path
from typing import Any

import click

from auxstage.cli.remote import Remote, remote_command
from auxstage.cli.terminal import Exit, fail, note, progress_bar, say
from auxstage.client.errors import RefusedError

_CALL_SIZE = 10_000


@click.command()
@click.argument("file")
@click.option("--mission", help="By default, that of each name, or else of its type.")
@click.option("--activate", is_flag=True, help="Activate the semi-static products.")
@click.option("--force", is_flag=True, help="Go back to what was corrected. Needs --reason.")
@click.option("--reason", help="Why, for the audit trail.")
@remote_command
def register(remote: Remote, file: str, **options: str | bool | None) -> None:
    """Register products that are kept elsewhere. Registering again is harmless.

    FILE, or - for standard input, is a JSON list of {"name": ..., "url": ...}. It is sent in calls of
    10,000, each of which counts wholly or not at all.
    """
    if options["force"] and not options["reason"]:
        raise click.UsageError("--force needs a --reason, for the audit trail.")
    entries, parameters = _read(file), {key: value for key, value in options.items() if value}
    total: dict[str, Any] = {"added": 0, "corrected": 0, "known": 0, "baselines": [], "warnings": []}
    if remote.as_json:
        total["products"] = []
    with progress_bar("Registering") as progress:
        for done in range(0, len(entries) or 1, _CALL_SIZE):
            progress(done, len(entries))
            answer = _send(remote, entries[done : done + _CALL_SIZE], parameters, done)
            for key in total:
                total[key] += answer[key]
    remote.show(total, _report)


def _read(file: str) -> list[object]:
    """Return the entries of a JSON list, or exit with the reason that it cannot be read."""
    source = "Standard input" if file == "-" else file
    try:
        entries = json.loads(sys.stdin.buffer.read() if file == "-" else Path(file).read_bytes())
    except OSError as error:
        fail(Exit.REJECTED, f"{source} cannot be read ({error.strerror}). Check its path.")
    except UnicodeDecodeError as error:
        fail(Exit.REJECTED, f"{source} is not UTF-8 at byte {error.start:,}. Save it as UTF-8.")
    except (ValueError, RecursionError) as error:
        fail(Exit.REJECTED, f"{source} is not JSON ({error}). Write one list of objects with name and url.")
    if not isinstance(entries, list):
        fail(Exit.REJECTED, f"{source} is not a JSON list. Write one list of objects with name and url.")
    return entries


def _send(remote: Remote, entries: list[object], parameters: dict[str, Any], done: int) -> dict[str, Any]:
    """Register the entries that follow the first `done` of the file, or exit if they are refused."""

    def renumber(text: str) -> str:
        """Count entries from the start of the file. The service counts from that of the call."""
        return re.sub(r"\bEntry (\d+)(?=:| \()", lambda match: f"Entry {int(match[1]) + done}", text)

    request = {"content": json.dumps(entries), "headers": {"Content-Type": "application/json"}}
    try:
        answer = remote.connection.call("POST", "/products", params=parameters, **request)
    except RefusedError as error:
        if error.status in (401, 403):
            raise
        state = f"Only the first {done:,} entries are registered." if done else "Nothing is registered."
        fail(Exit.REJECTED, f"{renumber(str(error))} {state}")
    return answer | {"warnings": list(map(renumber, answer["warnings"]))}


def _report(total: dict[str, Any]) -> None:
    say(f"{total['added']:,} added, {total['corrected']:,} corrected, {total['known']:,} known already.")
    for number in total["baselines"]:
        say(f"Baseline {number} is active.")
    for warning in total["warnings"]:
        note(f"warning: {warning}")
