"""The real `auxstage` command, on a clock that stands still until the scenario moves it."""

import mmap
import struct
import sys
from functools import partial
from pathlib import Path

from tests.reference import moment

_TIME = struct.Struct("q")
_PROGRAM = """#!{python}
import sys

from auxstage.cli.main import main

if __name__ == "__main__":
    sys.path.insert(0, {root!r})
    from tests.month.clock import install

    install({path!r})
    sys.exit(main())
"""


class Clock:
    """A time in a file that all processes map."""

    def __init__(self, path):
        self._path = Path(path)
        with self._path.open("a+b") as file:
            file.truncate(_TIME.size)
            self._shared = mmap.mmap(file.fileno(), _TIME.size)

    def __call__(self):
        return moment(*_TIME.unpack_from(self._shared))

    def set(self, time):
        self._shared[:] = _TIME.pack(time)

    def program(self):
        program, root = self._path.with_name("auxstage"), Path(__file__).resolve().parents[2]
        program.write_text(_PROGRAM.format(python=sys.executable, root=str(root), path=str(self._path)))
        program.chmod(0o755)
        return program


def install(path):
    from auxstage.deployment.deployment import Deployment

    Deployment.open = partial(Deployment.open, clock=Clock(path))
