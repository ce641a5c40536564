"""The values of MET, NISE and TM5 files at any times and places. Importing this loads no C library."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from auxstage.converters.dispatch import FileName
from auxstage.converters.interface import InputError, Progress, Source
from auxstage.converters.isolation import Isolation, guarded
from auxstage.converters.sampling.terms import SWATH_DIMENSIONS, SampleOptions, Samples

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from auxstage.converters.sampling.points import Points

Files = FileName | Iterable[FileName | Source]


def sample(
    files: Files,
    time: Any,
    latitude: "ArrayLike",
    longitude: "ArrayLike",
    options: SampleOptions | None = None,
    *,
    progress: Progress | None = None,
    isolation: Isolation | None = None,
) -> Samples:
    """Return each variable of `files` at some points, or raise `InputError`.

    The three arrays are broadcast to one shape, which each result has, with a last axis for any levels. Times
    are `datetime64` or `datetime`, and UTC unless they have a zone. A point with NaN or NaT is skipped.
    """
    from auxstage.converters.sampling.points import Points

    points = Points.of(time, latitude, longitude)
    return sample_points(files, points, options, progress=progress, isolation=isolation)


def sample_points(
    files: Files,
    points: "Points",
    options: SampleOptions | None = None,
    *,
    out: Path | None = None,
    attributes: Mapping[str, str] = {},
    progress: Progress | None = None,
    isolation: Isolation | None = None,
) -> Samples:
    """Do as `sample`. With `out`, the values go there instead, as NetCDF with these global `attributes`."""
    sources = list(map(Source.of, [files] if isinstance(files, str | os.PathLike) else files))
    if not sources:
        raise InputError("No input was given. Name at least one file.")
    with TemporaryDirectory(prefix=".auxstage-", dir=out and out.parent) as scratch:
        draft = out and Path(scratch, "samples.nc")
        arguments = sources, points, options or SampleOptions(), Path(scratch), draft, attributes
        samples = guarded(sources, isolation, progress, _sample, *arguments)
        if draft and out:
            draft.replace(out)
    return samples


def read_swath(source: Source, isolation: Isolation | None = None) -> "Points":
    """Return the ground pixels of a Sentinel-5P Level 1B or Level 2 file, or raise `InputError`."""
    from auxstage.converters.sampling.points import Points

    arrays = guarded([source], isolation, None, _read_swath, source)
    return Points.of(*arrays, dimensions=SWATH_DIMENSIONS, name=source.name)


def _read_swath(source: Source, progress: Progress) -> tuple[Any, ...]:
    from auxstage.converters.sampling import swath

    return swath.read(source)


def _sample(
    sources: Sequence[Source],
    points: "Points",
    options: SampleOptions,
    scratch: Path,
    out: Path | None,
    attributes: Mapping[str, str],
    progress: Progress,
) -> Samples:
    from auxstage.converters.sampling import files, output
    from auxstage.converters.sampling.plan import make_plan
    from auxstage.converters.sampling.sampler import run

    plan = make_plan(files.read_all(sources, scratch), points, options)
    if out:
        with output.netcdf(out, plan, attributes) as write:
            run(plan, write, progress)
        return Samples({}, plan.files, plan.warnings)
    arrays, write = output.in_memory(plan)
    run(plan, write, progress)
    return Samples(arrays, plan.files, plan.warnings)
