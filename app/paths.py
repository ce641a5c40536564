"""Turn a path that a user gave into a full one, or into an error that says what is wrong with it."""

import errno
import os
from pathlib import Path


def real_path(path: Path) -> Path:
    """Return the absolute path without links. Unlike `Path.resolve`, raise nothing but `OSError`."""
    try:
        return path.resolve()
    except RuntimeError:
        raise OSError(errno.ELOOP, os.strerror(errno.ELOOP), str(path)) from None
    except FileNotFoundError:
        raise FileNotFoundError(errno.ENOENT, "The working folder no longer exists", str(path)) from None


def describe_os_error(error: OSError) -> str:
    """Return the path that an error is about, if it has one, and its cause."""
    cause = error.strerror or str(error)
    return f"{error.filename}: {cause}" if error.filename else cause
