"""The quick tests of every period, against NumPy's own."""

import numpy as np
import pytest

from mpcsim.plants.arrays import all_true, in_order, length


@pytest.mark.parametrize("size", [0, 1, 2, 5])
def test_they_agree_with_numpy_on_columns_with_nan_and_infinity(size):
    rng = np.random.default_rng(size)
    for table in rng.choice([-np.inf, -1, 0, 0, 1, np.inf, np.nan], (300, size, 3)):
        lower, values, upper = table.T
        assert in_order(lower, values, upper) == np.all((lower <= values) & (values <= upper))
        assert all_true((table > 0)[:, 1]) == np.all(values > 0)
        assert (length(values) < 1.5) == (np.linalg.norm(values) < 1.5)
