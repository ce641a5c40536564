"""Converts, catalogs and selects auxiliary data for satellite processors."""

import sys

from auxstage import forwarding

# Programs that were written against release 0.1.0 may use names that have moved since.
sys.meta_path.insert(0, forwarding.Finder())
