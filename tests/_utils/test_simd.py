"""Lanes beside numpy, for each number of neighbours that a voxel can have."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_isf._utils.simd import (
    GROUP,
    append,
    around,
    is_any,
    least,
    only,
    pick,
    square_root,
)


@numba.njit
def sifted(features, costs, offsets, limit, out):
    places = around(40, offsets, -1)
    values = square_root(pick(costs, places)) * np.float32(2) - pick(features, places)
    chosen = values < limit
    return append(out, 3, values, chosen), is_any(chosen), least(only(values, chosen))


@pytest.mark.parametrize("count", [2, 4, 6, 8, 26])
@given(seed=st.integers(0, 999), limit=st.sampled_from([-99.0, 0.0, 4.0, 99.0]))
def test_lanes_agree_with_numpy(count, seed, limit):
    random = np.random.default_rng(seed)
    features = random.integers(-3, 4, 80, np.int16)
    costs = random.integers(0, 4, 80).astype(np.float32) ** 2
    offsets = random.integers(-39, 40, count)
    out = np.full(3 + count + GROUP + 1, np.nan, np.float32)
    end, has_any, lowest = sifted(features, costs, tuple(offsets), limit, out)

    values = (2 * np.sqrt(costs) - features)[40 - offsets]
    kept = np.where(values < limit, values, np.inf)
    np.testing.assert_array_equal(out[3:end], values[values < limit])
    assert np.isnan(out[:3]).all()
    assert np.isnan(out[end + GROUP :]).all()
    assert has_any == (values < limit).any()
    assert lowest == (kept.min(), kept.argmin())
