"""Load the converters and their libraries in the fork server, so that its children inherit them.

No other process imports this module.
"""

import gc
import os
from importlib import import_module

# Nothing here does linear algebra, and a process with threads must not fork.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
# Imports make many objects and no garbage.
gc.set_threshold(100_000)

for module in (
    "admission",
    "admission.described",
    "admission.regridding",
    "admission.values",
    "grib.conversion",
    "met.chunk_copy",
    "netcdf.comparison",
    "netcdf.times",
    "netcdf.verification",
    "nise.conversion",
    "nise.writer",
    "quicklook.drawing",
):
    import_module(f"auxstage.converters.{module}")
import_module("auxstage.converters.grib.codes").load_definitions()
# A child whose garbage collector visited these objects would copy their memory pages.
gc.freeze()
