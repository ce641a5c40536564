"""Read a variable's values at some points of its grid, and only from the bands that hold those."""

from collections.abc import Iterator
from concurrent.futures import Executor, wait
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from auxstage.converters.met.chunks import MAX_CHUNK_POINTS
from auxstage.converters.met.layout import FILL_VALUE
from auxstage.converters.netcdf.filters import DEFLATE, SHUFFLE, FilterPipeline
from auxstage.converters.netcdf.reading import as_input_error, open_hdf5, open_netcdf
from auxstage.converters.sampling.files import NISE
from auxstage.converters.sampling.series import Step

Numbers = NDArray[np.intp]

# So many values of one point fill a line of the cache.
_LEVELS_AT_ONCE = 16
_CHANGE_VALUES = {"scale_factor", "add_offset", "missing_value", "valid_min", "valid_max", "valid_range"}


def read(
    step: Step, name: str, levels: range, numbers: Numbers, pool: Executor, values: NDArray[np.float32]
) -> None:
    """Fill in the `values` of the grid points with these ascending numbers, by point and then by level.

    What is missing is NaN. A variable without levels has `range(1)`.
    """
    file, variable = step.file, step.file.variables[name]
    at_time: tuple[int, ...] = (step.number,) if variable.has_time else ()
    positions = [(*at_time, level) for level in levels] if variable.levels else [at_time]
    with as_input_error(file.source, f"variable {name} cannot be read"):
        if file.order is None and h5py.is_hdf5(file.source.path):
            with open_hdf5(file.source) as root:
                if _is_stored_as_ours(root[name]):
                    _from_chunks(root[name], positions, numbers, values, pool)
                    return
        with open_netcdf(file.source) as root:
            # 255 is the ocean there, and netCDF's default fill too.
            root[name].set_auto_mask(file.kind != NISE)
            for position, of_level in zip(positions, values.T, strict=True):
                if file.order is None:
                    _from_bands(root[name], position, numbers, of_level)
                else:
                    _from_rows(root[name], position, file.order[numbers], of_level)


def _is_stored_as_ours(dataset: h5py.Dataset) -> bool:
    """Return whether each chunk is one band of plain floats, shuffled and deflated."""
    return (
        dataset.dtype == np.dtype("<f4")
        and FilterPipeline.of(dataset).filters == (SHUFFLE, DEFLATE)
        and set(dataset.chunks[:-1]) <= {1}
        and _CHANGE_VALUES.isdisjoint(dataset.attrs)
    )


def _from_chunks(
    dataset: h5py.Dataset,
    positions: list[tuple[int, ...]],
    numbers: Numbers,
    values: NDArray[np.float32],
    pool: Executor,
) -> None:
    """Fill `values` past HDF5, which would inflate on one slow thread, and unshuffle every point."""
    pipeline, fill = FilterPipeline.of(dataset), np.ravel(dataset.attrs.get("_FillValue", FILL_VALUE))[0]

    def read_band(chunks: list[Any], inside: Numbers, target: NDArray[np.float32]) -> None:
        by_level = np.full((len(chunks), len(inside)), np.nan, np.float32)
        for chunk, of_level in zip(chunks, by_level, strict=True):
            if chunk.byte_offset is not None:
                of_level[:] = pipeline.read_some(chunk, inside).view("<f4")
                of_level[of_level == np.float32(fill)] = np.nan
        target[:] = by_level.T

    tasks = []
    for start, inside, part in _bands(numbers, dataset.chunks[-1]):
        chunks = [dataset.id.get_chunk_info_by_coord((*position, start)) for position in positions]
        for some in (slice(at, at + _LEVELS_AT_ONCE) for at in range(0, len(chunks), _LEVELS_AT_ONCE)):
            tasks.append(pool.submit(read_band, chunks[some], inside, values[part, some]))
    # All must end before the file is closed, even if one fails.
    for task in wait(tasks).done:
        task.result()


def _from_bands(
    variable: Any, position: tuple[int, ...], numbers: Numbers, target: NDArray[np.float32]
) -> None:
    chunks = variable.chunking()
    for start, inside, part in _bands(numbers, chunks[-1] if isinstance(chunks, list) else MAX_CHUNK_POINTS):
        band = variable[(*position, slice(start + inside[0], start + inside[-1] + 1))]
        target[part] = _with_nan(band[inside - inside[0]])


def _from_rows(
    variable: Any, position: tuple[int, ...], stored: Numbers, target: NDArray[np.float32]
) -> None:
    rows, columns = np.divmod(stored, variable.shape[-1])
    band = variable[(*position, slice(rows.min(), rows.max() + 1))]
    target[:] = _with_nan(band[rows - rows.min(), columns])


def _bands(numbers: Numbers, size: int) -> Iterator[tuple[int, Numbers, slice]]:
    """Yield the start of each band that has some of the points, their places in it, and which they are."""
    for start in range(int(numbers[0]) // size * size, int(numbers[-1]) + 1, size):
        first, end = np.searchsorted(numbers, [start, start + size])
        if first < end:
            yield start, numbers[first:end] - start, slice(first, end)


def _with_nan(values: Any) -> NDArray[np.float32]:
    return np.asarray(np.ma.filled(np.ma.asarray(values).astype(np.float32), np.nan))
