"""Discrete Lyapunov (Stein) and Sylvester equations, X = A X B' + V, for many right-hand sides."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from ....plants.arrays import Array

# LAPACK's triangular solver is unblocked; above this size, matrix products are faster.
_LEAF = 64
_BLOCK = 64  # columns of work space, for LAPACK's blocked methods
_MOST_POWERS = 11
_SINGLE = float(np.finfo(np.float32).eps)
_ROUGHEST = 1e-2  # accuracy that is of any use

_Single = NDArray[np.float32]


@dataclass(frozen=True)
class SchurForm:
    """A matrix A = U T U', prepared once for any number of equations."""

    U: Array
    cayley: Array  # (T - I) inv(T + I), quasi-triangular like T
    entry: Array  # inv(T + I) U'
    radius: float  # spectral radius of A

    @classmethod
    def of(cls, A: Array) -> "SchurForm":
        """Raise LinAlgError if A is not finite, or has the eigenvalue -1."""
        if not np.isfinite(A).all():
            raise np.linalg.LinAlgError("the matrix is not finite")
        if not len(A):
            return cls(A, A, A, 0.0)
        # Most forms are of a few states, where SciPy's `schur` costs many times LAPACK's work.
        T, _, real, imaginary, U, _, info = lapack.dgees(lambda *_: 0, A, lwork=_BLOCK * len(A))
        if info != 0:
            raise np.linalg.LinAlgError("the Schur form was not found")
        identity = np.eye(len(A))
        inverse = np.linalg.inv(T + identity)
        radius = float(np.hypot(real, imaginary).max())
        return cls(U, identity - 2 * inverse, inverse @ U.T, radius)

    @cached_property
    def transposed(self) -> "SchurForm":
        """The form of A': reversing the states makes T' upper triangular again."""
        inverse = (np.eye(len(self.U)) - self.cayley) / 2
        flipped = (self.U[:, ::-1], self.cayley.T[::-1, ::-1], (self.U @ inverse).T[::-1])
        U, cayley, entry = map(np.ascontiguousarray, flipped)
        return SchurForm(U, cayley, entry, self.radius)

    def sylvester(self, other: "SchurForm", V: Array) -> Array:
        """Solve X = A X B' + V, where `other` is the form of B."""
        X = -2 * (self.entry @ V @ other.entry.T)
        if X.size:
            _solve_triangular(self.cayley, other.cayley, X)
        return self.U @ X @ other.U.T

    def lyapunov(self, V: Array) -> Array:
        """Solve X = A X A' + V for a symmetric V."""
        X = self.entry @ V @ self.entry.T
        X = -(X + X.T)
        if X.size:
            _solve_symmetric(self.cayley, X)
        return symmetric(self.U @ X @ self.U.T)


class LyapunovSolver:
    """Solves X = A X A' + V for a few symmetric V, where a rough X will often do.

    If the powers of A soon die away, Smith's doubling in single precision gives one at a fraction
    of the cost of a Schur form. That serves otherwise, and may raise LinAlgError.
    """

    def __init__(self, A: Array) -> None:
        self._A, self._finest = A, np.inf
        self._powers: list[tuple[_Single, float]] = []  # A, A^2, A^4, ... and their squared norms
        power, rounding = _single(A), _SINGLE
        for doublings in range(_MOST_POWERS):
            squared_norm = float(np.vdot(power, power))
            rounding += _SINGLE * 2**doublings * squared_norm
            if not rounding <= _ROUGHEST:
                break
            self._powers.append((power, squared_norm))
            if squared_norm**2 <= rounding:
                self._finest = rounding
                break
            power = _single(power @ power)

    @property
    def is_stable(self) -> bool:
        return self._finest <= _ROUGHEST or self._schur.radius < 1

    def solve(self, V: Array, accuracy: float) -> Array:
        """The residual is at most about the share `accuracy` of V."""
        if accuracy < self._finest:
            return self._schur.lyapunov(V)
        size = float(np.linalg.norm(V)) or 1.0
        X = _single(V / size)
        for power, squared_norm in self._powers:
            if squared_norm <= accuracy:
                break
            X += (terms := power @ X @ power.T)
            # Most V excite the slowest modes little, so their series ends before the powers do.
            if np.vdot(terms, terms) * min(squared_norm, 1.0) ** 2 <= accuracy**2:
                break
        return size * symmetric(X.astype(float))

    @cached_property
    def _schur(self) -> SchurForm:
        return SchurForm.of(self._A)


def _single(M: Array | _Single) -> _Single:
    """Without the entries whose products could be subnormal: those are very slow."""
    with np.errstate(over="ignore"):
        single = M.astype(np.float32)
    single[np.abs(single) < 1e-12] = 0
    return single


def symmetric(X: Array) -> Array:
    return (X + X.T) / 2


def _middle(S: Array) -> int:
    half = len(S) // 2
    return half + int(S[half, half - 1] != 0)  # never cut through a 2 x 2 block


def _solve_symmetric(S: Array, X: Array) -> None:
    """Overwrite a symmetric X with the Y of S Y + Y S' = X, at half the work."""
    if len(S) <= _LEAF:
        _solve_triangular(S, S, X)
        X[:] = symmetric(X)
        return
    first, last = slice(_middle(S)), slice(_middle(S), None)
    _solve_symmetric(S[last, last], X[last, last])
    X[first, last] -= S[first, last] @ X[last, last]
    _solve_triangular(S[first, first], S[last, last], X[first, last])
    X[last, first] = X[first, last].T
    X[first, first] -= 2 * symmetric(S[first, last] @ X[last, first])
    _solve_symmetric(S[first, first], X[first, first])


def _solve_triangular(S: Array, T: Array, X: Array) -> None:
    """Overwrite X with the Y of S Y + Y T' = X, halving the longer side until it is small."""
    rows, columns = X.shape
    if max(rows, columns) <= _LEAF:
        Y, scale, info = lapack.dtrsyl(S, T, X, tranb="T")
        if info != 0 or scale != 1:
            raise np.linalg.LinAlgError("the Lyapunov equation is singular")
        X[:] = Y
    elif rows < columns:
        _solve_triangular(T, S, X.T)
    else:
        half = _middle(S)
        _solve_triangular(S[half:, half:], T, X[half:])
        X[:half] -= S[:half, half:] @ X[half:]
        _solve_triangular(S[:half, :half], T, X[:half])
