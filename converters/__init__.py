"""Convert, certify and sample files: bytes on disk in, files and their descriptions out.

Importing this package loads no C library; a converter loads what it needs when it runs. `admission` has the
entry points for files that are kept as they are.
"""

from auxstage.converters.dispatch import convert
from auxstage.converters.interface import Conversion, Description, InputError, Options, Output, Source
from auxstage.converters.isolation import ChildError, CrashError, Isolation, LimitError
from auxstage.converters.met.labelled import open_dataset
from auxstage.converters.sampling import sample
from auxstage.converters.sampling.terms import SampleOptions, Samples

__all__ = [
    "ChildError",
    "Conversion",
    "CrashError",
    "Description",
    "InputError",
    "Isolation",
    "LimitError",
    "Options",
    "Output",
    "SampleOptions",
    "Samples",
    "Source",
    "convert",
    "open_dataset",
    "sample",
]
