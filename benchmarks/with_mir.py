"""Regrid a GRIB file with ECMWF's mir: `with_mir.py IN OUT GRID`. It writes GRIB, and no NetCDF."""

import sys

import mir

source, target, grid = sys.argv[1:]
# Without intgrid=none, mir transforms onto another grid first, and interpolates from that.
job = mir.Job(grid=grid, intgrid="none", truncation="none")
job.execute(mir.GribFileInput(source), mir.GribFileOutput(target))
