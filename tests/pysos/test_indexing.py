"""Index arithmetic, against numpy's general routines."""

import numpy as np
import pytest

from pysos.indexing import unique_rows


@pytest.mark.parametrize("shape", [(1, 3), (7, 1), (16, 3), (17, 3), (60, 70)])
def test_unique_rows_agrees_with_numpy_for_small_and_large_tables(shape):
    table = np.random.default_rng(0).integers(0, 3, shape)
    distinct, place = unique_rows(table)
    assert np.array_equal(distinct, np.unique(table, axis=0)) and np.array_equal(distinct[place], table)
