import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from auxstage.converters.met.chunks import Filters


def stretch(rng, symbols, size):
    """Bytes that are all alike with one symbol, and noise with 256."""
    return rng.integers(256 - symbols, 256, size, np.uint8)


@settings(max_examples=60, deadline=None)
@given(
    stretches=st.lists(
        st.tuples(
            st.sampled_from([1, 2, 16, 256]),
            st.sampled_from([1, 32767, 32768, 32769, 32768 + 65535, 32768 + 4 * 65535])
            | st.integers(1, 400_000),
        ),
        min_size=1,
        max_size=4,
    ),
    compress=st.integers(1, 3),
    seed=st.integers(0, 2**32 - 1),
)
def test_zlib_inflates_any_mix_of_noise_and_order(stretches, compress, seed):
    rng = np.random.default_rng(seed)
    # Twice, so that the second half could refer back to the first.
    values = np.tile(np.concatenate([stretch(rng, *kind) for kind in stretches]), 1 + seed % 2)
    assert zlib.decompress(Filters(compress).encode(values, len(values))) == values.tobytes()


def test_noise_at_the_start_does_not_leave_the_rest_undeflated():
    rng = np.random.default_rng(0)
    values = np.concatenate([stretch(rng, 256, 50_000), stretch(rng, 1, 2_000_000)])
    assert len(Filters().encode(values, len(values))) < 350_000


@pytest.mark.parametrize("filters", [Filters(), Filters(3, shuffle=False), Filters(0), Filters(6)], ids=str)
@pytest.mark.parametrize("dtype", ["u1", "<i2", "<f4", "<f8"])
@pytest.mark.parametrize(
    ("points", "cuts"), [(1, [1, 2]), (7, [1, 1, 9, 14, 30]), (70_001, [5, 70_002, 150_000])]
)
def test_chunks_are_the_padded_values_however_they_are_cut(filters, dtype, points, cuts):
    values = np.random.default_rng(0).uniform(1, 200, cuts[-1]).astype(dtype)
    padded = np.pad(values, (0, -len(values) % points)).reshape(-1, points)
    chunks = list(filters.chunks(np.split(values, cuts[:-1]), points))
    for chunk, band in zip(chunks, padded, strict=True):
        by_value = band.view(np.uint8).reshape(points, -1)
        expected = by_value.T if filters.compress and filters.shuffle else by_value
        assert (zlib.decompress(chunk) if filters.compress else chunk) == expected.tobytes()
