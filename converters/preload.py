"""Imported by the fork server alone, so that its children inherit loaded libraries."""

import os
from importlib import import_module

# Nothing here does linear algebra, and a process with threads must not fork.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import_module("auxstage.converters.grib.conversion")
import_module("auxstage.converters.met.chunk_copy")
import_module("auxstage.converters.grib.codes").load_definitions()
