"""The horizontal and vertical coordinates of a MET file."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Grid:
    """A global reduced Gaussian grid: rows north to south, each eastward from 0 degrees."""

    latitudes: NDArray[np.float64]
    row_lengths: NDArray[np.int64]

    @cached_property
    def size(self) -> int:
        return int(self.row_lengths.sum())

    @cached_property
    def row_starts(self) -> NDArray[np.int64]:
        return np.cumsum(self.row_lengths) - self.row_lengths

    @cached_property
    def name(self) -> str:
        """ECMWF's name, and a digest, because grids of one name can differ in their rows."""
        rows = len(self.row_lengths)
        kind = "O" if (np.diff(self.row_lengths[: rows // 2]) == 4).all() else "N"
        return (
            f"{kind}{rows // 2}-{hashlib.sha256(self.row_lengths.astype('<u4').tobytes()).hexdigest()[:12]}"
        )

    def points(self, start: int, stop: int) -> dict[str, NDArray[Any]]:
        """The three coordinates along `rgrid`, for the points from `start` up to `stop`."""
        inside = np.clip(self.row_starts + self.row_lengths, start, stop) - np.clip(
            self.row_starts, start, stop
        )
        position = np.arange(start, stop) - np.repeat(self.row_starts, inside)
        row_offsets = np.arange(len(self.row_lengths)) * self.row_lengths.max()
        return {
            "rgrid": (np.repeat(row_offsets, inside) + position).astype("<u4"),
            "latitudes": np.repeat(self.latitudes, inside),
            "longitudes": position * 360.0 / np.repeat(self.row_lengths, inside),
        }


def hybrid_coefficients(
    half_levels: Sequence[float], levels: Sequence[int]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """One coefficient at the interfaces and at the midpoints of the model levels that are present."""
    half, present = np.array(half_levels), np.array(levels)
    midpoints = (half[present - 1] + half[present]) / 2
    between = np.where(np.diff(present) == 1, half[present[:-1]], (midpoints[:-1] + midpoints[1:]) / 2)
    return np.concatenate([[half[present[0] - 1]], between, [half[present[-1]]]]), midpoints
