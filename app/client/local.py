"""How a command finds the service that the same user runs on this machine.

A service holds a lock on the file `serving` in its data folder, and writes its URL there. It also leaves
a link to the folder in the user's state folder, so that it is found from anywhere.
"""

import fcntl
import hashlib
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from auxstage.paths import real_path

DEFAULT_DATA = Path("auxstage-data")
TOKEN_FILE = "token"

_SERVING_FILE = "serving"


@dataclass(frozen=True)
class LocalService:
    """A service that runs on this machine: its data folder and its URL."""

    data: Path
    url: str

    def token(self) -> str:
        """Read the service's operator token from its data folder."""
        return (self.data / TOKEN_FILE).read_text("utf-8-sig").strip()

    def is_at(self, url: str) -> bool:
        """Return whether `url` is this service's address, taking `localhost` for 127.0.0.1."""

        def address(url: str) -> tuple[str, str]:
            parts = urlsplit(url)
            return parts.scheme, parts.netloc.lower().replace("localhost:", "127.0.0.1:")

        return address(url) == address(self.url)


@contextmanager
def lock_data_folder(data: Path) -> Iterator[Callable[[str], None]]:
    """Lock the data folder, or raise `BlockingIOError`. Yield a function that announces the URL."""
    with (data / _SERVING_FILE).open("a") as file:
        # A command that is just looking holds the lock for an instant.
        for tries_left in reversed(range(10)):
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if not tries_left:
                    raise
                time.sleep(0.05)
        file.truncate(0)
        link = _links() / hashlib.sha256(os.fsencode(data)).hexdigest()[:16]

        def announce(url: str) -> None:
            print(url, file=file, flush=True)
            # A service account may have no home; `--data` finds the service all the same.
            with suppress(OSError):
                link.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                link.symlink_to(data)

        try:
            yield announce
        finally:
            with suppress(OSError):
                link.unlink()


def running_services(data: Path | None) -> list[LocalService]:
    """Return the service that runs on `data`, if any.

    Without `data`, return all that run, with that of the default folder first.
    """
    folders = [data] if data else [DEFAULT_DATA, *_links().glob("*")]
    return list(dict.fromkeys(filter(None, map(_running_in, folders))))


def _running_in(data: Path) -> LocalService | None:
    with suppress(OSError), (data / _SERVING_FILE).open() as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            if url := file.read().strip():
                return LocalService(real_path(data), url)
    return None


def state_folder() -> Path:
    """Return the user's folder for auxstage's state, by default ~/.local/state/auxstage."""
    return Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "auxstage")  # noqa: PTH111


def _links() -> Path:
    return state_folder() / "serving"
