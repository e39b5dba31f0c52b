"""The explicit Runge-Kutta method, beside exact solutions."""

import numpy as np
import pytest
from scipy.linalg import expm

from mpcsim.plants.nonlinear.explicit import integrate

ABSOLUTE = np.full(2, 1e-12)


@pytest.mark.parametrize("span", [1e-3, 0.1, 1.0])
def test_it_follows_logistic_growth_and_a_quadratic_decay(span):
    found = integrate(lambda x: [x[0], 0] - x**2, np.array([0.2, 1.0]), span, 1e-9, ABSOLUTE)
    np.testing.assert_allclose(found, [1 / (1 + 4 * np.exp(-span)), 1 / (1 + span)], rtol=2e-9)


@pytest.mark.parametrize("offset", [1, 1e-4, 1e-8, 1e-12])
@pytest.mark.parametrize("rate", [0.1, 1, 10, 100, 1e6])
def test_it_is_accurate_or_gives_up_however_stiff_and_near_rest(rate, offset):
    A, start = np.array([[-0.1, 0.1], [0, -rate]]), np.full(2, offset)
    found = integrate(lambda x: A @ (x - 1), 1 + start, 1.0, 1e-9, ABSOLUTE)
    if found is None:
        assert rate > 1
    else:
        np.testing.assert_allclose(found, 1 + expm(A) @ start, rtol=2e-9)
