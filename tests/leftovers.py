"""Tell what a running service has left behind from what it is working on."""

import os
import time
from pathlib import Path


def files_below(folder):
    """Return the files below a folder. Unlike `rglob`, it passes over a folder that goes meanwhile."""
    return [Path(parent, name) for parent, _, names in os.walk(folder) for name in names]


def lasting(find, seconds=20):
    """Return what `find` gives now, and still gives after that time.

    The journal and other periodic tasks use scratch space for a moment, whenever they like.
    """
    left, deadline = set(find()), time.monotonic() + seconds
    while left and time.monotonic() < deadline:
        time.sleep(0.05)
        left &= set(find())
    return left
