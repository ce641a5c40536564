"""TM5 model output, put on a reduced Gaussian grid in the MET layout."""

from pathlib import Path

from auxstage.converters.c_libraries import one_at_a_time
from auxstage.converters.interface import Options, Output, Progress


@one_at_a_time
def regrid(
    file: Output, name: str, as_type: str, out: Path, options: Options, progress: Progress
) -> Output | None:
    """Write a certified TM5 file into `out` on `options.grid`, and return the new file.

    If it has no time from `options.start` to `options.stop`, nothing is written and None is returned.
    """
    from auxstage.converters.tm5.conversion import write_on_grid

    return write_on_grid(file, name, as_type, out, options, progress)
