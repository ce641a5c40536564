"""Ask the kernel whether any process has a file open for writing."""

import fcntl
import os
import signal
import sys
from functools import lru_cache
from pathlib import Path

# Elsewhere a writer may be on another machine, and a lease says nothing about it.
_LOCAL_FILE_SYSTEMS = {"ext2", "ext3", "ext4", "xfs", "btrfs", "zfs", "f2fs", "tmpfs", "overlay"}


def has_writer(path: Path) -> bool | None:
    """Return whether a process has the file open for writing.

    Return None if that cannot be known: off Linux, on a network mount, or for another user's file.
    """
    if sys.platform != "linux" or _file_system(path.parent) not in _LOCAL_FILE_SYSTEMS:
        return None
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW)
    try:
        # A writer that comes during the lease causes a signal, and the default one would end us.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    except BlockingIOError:
        return True
    except OSError:
        return None
    finally:
        os.close(descriptor)
    return False


@lru_cache(maxsize=64)
def _file_system(folder: Path) -> str | None:
    """Return the type of the file system that holds a folder, if Linux tells it."""
    try:
        lines = Path("/proc/self/mounts").read_text(errors="surrogateescape").splitlines()
    except OSError:
        return None
    mounts = {Path(point.replace("\\040", " ")): kind for _, point, kind, *_ in map(str.split, lines)}
    real = folder.resolve()
    return next((mounts[parent] for parent in (real, *real.parents) if parent in mounts), None)
