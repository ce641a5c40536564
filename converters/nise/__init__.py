"""NISE snow and ice in HDF-EOS 2: certified as it is, and converted to a reduced Gaussian grid."""

from collections.abc import Sequence
from pathlib import Path

from auxstage.converters.c_libraries import one_at_a_time
from auxstage.converters.interface import Conversion, Options, Progress, Source
from auxstage.converters.nise.day import Day, is_conventional
from auxstage.converters.nise.framing import MAGIC, is_whole
from auxstage.converters.screening import Statistics, Verdict

__all__ = ["Day", "convert", "describe", "is_conventional", "is_whole", "recognises", "screen"]


def recognises(head: bytes) -> bool:
    """Return whether a file starts with the signature of HDF4, which need not make it NISE."""
    return head.startswith(MAGIC)


@one_at_a_time
def describe(source: Source) -> Day:
    """Certify the untouched file, or raise `InputError` with all its faults."""
    from auxstage.converters.nise.reading import read

    return read(source).day


@one_at_a_time
def screen(source: Source) -> tuple[Day, Verdict, dict[str, Statistics]]:
    """Do as `describe`, and also return the verdict on the file's values, and their statistics by field."""
    from auxstage.converters.nise import codes
    from auxstage.converters.nise.reading import read

    day, north, south = read(source)
    return day, codes.screen(north, south), codes.statistics_of_maps(north, south)


@one_at_a_time
def convert(sources: Sequence[Source], out: Path, options: Options, progress: Progress) -> Conversion:
    """Regrid each NISE file to a NetCDF file in the folder `out`, or raise `InputError`."""
    from auxstage.converters.nise.conversion import write_files

    return write_files(sources, out, options, progress)
