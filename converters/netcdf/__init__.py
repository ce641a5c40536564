"""NetCDF files: certified against a declared layout, and compared."""

from datetime import datetime
from pathlib import Path

from auxstage.converters.c_libraries import one_at_a_time
from auxstage.converters.interface import Change, Progress, Source
from auxstage.converters.netcdf import framing
from auxstage.converters.netcdf.header import NetCdfHeader
from auxstage.converters.netcdf.layout import Layout


def recognises(head: bytes) -> bool:
    """Return whether a file's first bytes have the signature of classic NetCDF or of HDF5."""
    return framing.is_classic(head) or any(
        head.startswith(framing.HDF5_SIGNATURE, offset) for offset in framing.superblock_offsets(len(head))
    )


def is_whole(path: Path) -> bool:
    """Return whether an HDF5 file is closed, and as long as its superblock says.

    It is never true of a classic file, which has its full size before its data are written.
    """
    try:
        with path.open("rb") as file:
            block = framing.superblock(file)
        return block is not None and not block.is_open and block.end == path.stat().st_size
    except (OSError, EOFError):
        return False


@one_at_a_time
def read_header(source: Source) -> NetCdfHeader:
    """Return the file's header. Raise `InputError` if it is truncated, unreadable or not self-contained."""
    from auxstage.converters.netcdf import reading

    return reading.read_header(source)


@one_at_a_time
def read_times(source: Source) -> list[datetime]:
    """Return the values of the root variable `time`, in UTC and to the second."""
    from auxstage.converters.netcdf import times

    return times.read_times(source)


@one_at_a_time
def verify(source: Source, progress: Progress, layout: Layout | None = None) -> list[str]:
    """Prove that all stored data can be read, and return warnings that start with the file's name.

    With a `layout`, only the variables that it requires are expected to hold data.
    """
    from auxstage.converters.netcdf import verification

    return verification.verify(source, progress, layout)


@one_at_a_time
def compare(old: Path | Source, new: Path | Source, progress: Progress) -> list[Change]:
    """Return how `new` differs from `old`, with the most important change first."""
    from auxstage.converters.netcdf import comparison

    before, after = (file if isinstance(file, Source) else Source(file, file.name) for file in (old, new))
    return comparison.compare(before, after, progress)
