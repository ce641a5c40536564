"""Formats: bytes on disk in, files and their descriptions out.

Importing this package loads no C library; a converter loads what it needs when it runs.
"""

from auxstage.converters.admission import Admission, Terms
from auxstage.converters.declarations import Claims
from auxstage.converters.dispatch import check, compare, convert
from auxstage.converters.interface import Change, Conversion, InputError, Options, Output, Source

__all__ = [
    "Admission",
    "Change",
    "Claims",
    "Conversion",
    "InputError",
    "Options",
    "Output",
    "Source",
    "Terms",
    "check",
    "compare",
    "convert",
]
