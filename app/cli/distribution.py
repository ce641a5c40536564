"""Tell the full package from the small client of `packaging/client`, and say how to get the full one."""

import json
import shlex
from importlib.util import find_spec

from auxstage.cli.terminal import Exit, fail

_CLIENT = "auxstage-client"
_CLIENT_FOLDER = "/packaging/client"


def is_client_only() -> bool:
    """Return whether only the small client is installed."""
    return find_spec("auxstage.service") is None


def version_line() -> str:
    """Return what `--version` prints."""
    from auxstage.converters.version import VERSION

    return f"auxstage {VERSION}{' (client only)' if is_client_only() else ''}"


def require_full_package(command: str) -> None:
    """If only the client is installed, exit with what to install for this command."""
    if is_client_only():
        cause = f"`auxstage {command}` needs the full package, and only the client is installed."
        fail(Exit.USAGE, f"{cause} {how_to_install()}")


def how_to_install() -> str:
    """Say how to install the full package from where the client came. No package index has it."""
    if source := _source_of_client():
        return f"Run: pip install {shlex.quote(source)}"
    return "In auxstage's source folder, run: pip install ."


def _source_of_client() -> str | None:
    """Return the repository, archive or folder that the client was installed from, if that has all source."""
    from importlib.metadata import distributions

    # An installer records it there, as PEP 610 says.
    recorded = next((it.read_text("direct_url.json") for it in distributions(name=_CLIENT)), None)
    origin = json.loads(recorded or "{}")
    url: str = origin.get("url", "").rstrip("/")
    if vcs := origin.get("vcs_info"):
        return f"{vcs['vcs']}+{url}@{vcs['commit_id']}"
    if "subdirectory" in origin or url.endswith(_CLIENT_FOLDER):
        return url.removesuffix(_CLIENT_FOLDER)
    return None
