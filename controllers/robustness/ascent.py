"""Local searches for a perturbation that gives M a large real eigenvalue."""

import numpy as np

from ...plants.arrays import Array, ComplexArray
from .perturbation import Eigenvalue, Perturbation, block_norms, block_sums
from .structure import Structure, adjoint

# An eigenvalue this far below the upper bound cannot be told from a real one by rounding.
_LEAST = 1e-5


def power_iteration(
    M: ComplexArray, Q: Perturbation, w: ComplexArray, tolerance: float, steps: int
) -> Eigenvalue:
    """Run the mixed power iteration of Young and Doyle from the input w.

    The eigenvalue that it ends at need not be real, and so is no proof yet.
    """
    s, Mh, y = Q.structure, adjoint(M), w
    reals, gain, z = Q.values.real, 0.0, M @ w
    for _ in range(steps):
        before, z = gain, M @ w
        if (gain := float(np.linalg.norm(z))) < 1e-100:
            break
        z = z / gain
        reals, back = _align(s, reals, z, y, forward=False)
        y = Mh @ back
        y /= np.linalg.norm(y) or 1.0
        reals, w = _align(s, reals, z, y, forward=True)
        if abs(gain - before) <= tolerance * gain:
            break
    found = Perturbation.mapping(s, z, y)
    eigenvalue = Eigenvalue(M, found.with_values(np.where(s.is_real, reals, found.values)))
    eigenvalue.seek(z, y)
    return eigenvalue


def _align(
    s: Structure, reals: Array, z: ComplexArray, y: ComplexArray, *, forward: bool
) -> tuple[Array, ComplexArray]:
    """Turn Q so that Re y'Q z grows. Return its real values, and Q z or else Q'y."""
    products = block_sums(s, y[s.scalar_columns] * z[s.scalar_rows].conj())
    z_sizes = block_norms(s.row_owner, z) + 1e-100
    y_sizes = block_norms(s.column_owner, y) + 1e-100
    values = np.exp(1j * np.angle(products))
    if s.has_real:
        reals = (reals + 0.5 * products.real / (z_sizes * y_sizes)).clip(-1, 1)
        values = np.where(s.is_real, reals, values)
    if forward:
        result = y * (z_sizes / y_sizes)[s.column_owner]
        result[s.scalar_columns] = values[s.scalar_owner] * z[s.scalar_rows]
    else:
        result = z * (y_sizes / z_sizes)[s.row_owner]
        result[s.scalar_rows] = values.conj()[s.scalar_owner] * y[s.scalar_columns]
    return reals, result


def climb(eigenvalue: Eigenvalue, tolerance: float) -> Eigenvalue:
    """Maximise the eigenvalue while it is real: in turn the blocks' values and directions."""
    s = eigenvalue.Q.structure
    turns = any(s.blocks[i].p * s.blocks[i].q > 1 for i in s.full)
    best, reached = eigenvalue, 0.0
    for _ in range(30):
        multiplier = _optimise_values(eigenvalue, tolerance)
        height = make_real(eigenvalue)
        if height > reached:
            best = eigenvalue
        if not turns or height <= reached * (1 + tolerance / 4):
            break
        reached, eigenvalue = height, _turned(eigenvalue, multiplier)
    return best


def make_real(eigenvalue: Eigenvalue) -> float:
    """Take Newton steps to the real axis. Return the bound then proved, or 0 if there is none."""
    s = eigenvalue.Q.structure
    if not s.has_real:
        eigenvalue.move_to(eigenvalue.Q.values * np.exp(-1j * np.angle(eigenvalue.value)))
    for _ in range(8):
        value, values = eigenvalue.value, eigenvalue.Q.values
        if abs(value.imag) <= 4e-16 * abs(value):
            break
        slopes = _slopes(eigenvalue).imag
        inside = slopes * ~(s.is_real & (np.abs(values) > 1 - 1e-9))
        if np.abs(inside).max() > 1e3 * abs(value.imag):
            slopes = inside
        if np.abs(slopes).max() <= max(abs(value.imag), 1e-10):
            break
        step = -value.imag * slopes / (slopes @ slopes)
        eigenvalue.move_to(np.where(s.is_real, values + step, values * np.exp(1j * step)))
    size, height = np.abs(eigenvalue.Q.values).max(), abs(eigenvalue.value.real)
    proved = height > _LEAST * size and eigenvalue.residual() <= 1e-12 * height + 2e-15 * size
    return float(height / size) if proved else 0.0


def _slopes(eigenvalue: Eigenvalue) -> ComplexArray:
    """Return the eigenvalue's derivatives in the real values and the other blocks' phases."""
    Q = eigenvalue.Q
    return eigenvalue.slopes() * np.where(Q.structure.is_real, 1, 1j * Q.values)


def _optimise_values(eigenvalue: Eigenvalue, tolerance: float) -> complex:
    """Run SQP on the values and phases. Return c such that Re(c * eigenvalue) is stationary."""
    from scipy.optimize import Bounds, minimize

    is_real, values = eigenvalue.Q.structure.is_real, eigenvalue.Q.values
    unit = np.copysign(max(abs(eigenvalue.value), 1e-6), eigenvalue.value.real)
    at = np.where(is_real, values.real.clip(-1, 1), np.angle(values))
    slopes = _slopes(eigenvalue) / unit

    def evaluate(x: Array) -> tuple[complex, ComplexArray]:
        nonlocal at, slopes
        if (x != at).any() and np.isfinite(x).all():
            at = x.copy()
            eigenvalue.move_to(np.where(is_real, x, np.exp(1j * x)))
            slopes = _slopes(eigenvalue) / unit
        return eigenvalue.value / unit, slopes

    on_axis = {
        "type": "eq",
        "fun": lambda x: evaluate(x)[0].imag,
        "jac": lambda x: evaluate(x)[1].imag.copy(),
    }
    # A simple real eigenvalue of a real matrix stays real, and the constraint would be singular.
    stays_real = abs(eigenvalue.value.imag / unit) + np.abs(slopes.imag).max() < 1e-11
    limits = np.where(is_real, 1.0, np.inf)
    result = minimize(
        lambda x: -evaluate(x)[0].real,
        at,
        jac=lambda x: -evaluate(x)[1].real,
        method="SLSQP",
        bounds=Bounds(-limits, limits),
        constraints=[] if stays_real else [on_axis],
        options={"ftol": tolerance / 100, "maxiter": 30},
    )
    evaluate(result.x)
    # At the optimum each phase is stationary, so their slopes all lie along j / c.
    total = (slopes[~is_real] / 1j).sum()
    return complex(np.conj(total) / unit) if abs(total) > 0 else 1 / unit


def _turned(eigenvalue: Eigenvalue, multiplier: complex) -> Eigenvalue:
    """Point the full blocks where Re(multiplier * eigenvalue) grows fastest."""
    Q, s = eigenvalue.Q, eigenvalue.Q.structure
    z, y = eigenvalue.signals()
    aligned = Perturbation.mapping(s, z, y * np.conj(multiplier / eigenvalue.value))
    turned = Eigenvalue(eigenvalue.M, aligned.with_values(np.where(s.is_full, 1, Q.values)))
    turned.seek(z, y)
    return turned
