"""Make a MET file from the fields of others by copying their compressed chunks."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import h5py
import numpy as np

from auxstage.converters.interface import Progress
from auxstage.converters.met import writer
from auxstage.converters.met.chunks import Filters, bands, chunk_points
from auxstage.converters.met.content import Content
from auxstage.converters.met.coordinates import Grid
from auxstage.converters.met.gridded import Chunk


def copy_fields(
    content: Content, file_class: str, sources: Sequence[tuple[Path, Content]], path: Path, progress: Progress
) -> None:
    """Write `content` to `path`, copying each field from the first source that has the same digest.

    `ValueError` is raised if no source has one of the fields.
    """
    with h5py.File(sources[0][0]) as first:
        grid = Grid(first["latdim"][:], first["n_longitude"][:].astype(np.int64))
    filters, wanted = Filters(), dict(content.fields)
    names = dict.fromkeys(source_path.name for source_path, _ in sources)
    history = f"auxstage join {' '.join(names)}"
    with writer.create(path, content, grid, file_class, filters, history) as target:
        for source_path, source_content in sources:
            with h5py.File(source_path) as source:
                digests = source_content.fields
                variables = {name: source[name] for name in {field.variable for field in digests}}
                for field in sorted(field for field in digests if wanted.get(field) == digests[field]):
                    variable = variables[field.variable]
                    target.write(field, _chunks(variable, source_content.position(field), grid, filters))
                    if "_FillValue" in variable.attrs:
                        target.declare_fill(field.variable)
                    del wanted[field]
                    progress(len(content.fields) - len(wanted), len(content.fields))
        target.declare_regridding(content.regridded)
    if wanted:
        raise ValueError(f"no source holds {min(wanted)}")


def _chunks(
    variable: h5py.Dataset, position: tuple[int, ...], grid: Grid, filters: Filters
) -> Iterator[Chunk]:
    """Yield a field's stored chunks, or encode it again if the source has other chunks or filters."""
    points = chunk_points(grid.size)
    if (variable.chunks[-1], variable.compression, variable.shuffle) != (points, "gzip", filters.shuffles):
        yield from (filters.encode(band, points) for band in bands(variable[position], points))
        return
    # Deflate can make a chunk slightly larger than its values.
    buffer = np.empty(points * 5 + 1024, np.uint8)
    for start in range(0, grid.size, points):
        yield variable.id.read_direct_chunk((*position, start), out=buffer)[1]
