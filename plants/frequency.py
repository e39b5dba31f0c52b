"""The frequency response of a large discrete system, at many points."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from .arrays import ComplexArray
from .discrete import Lti, balanced, for_products, reached


def pruned(system: Lti) -> Lti:
    """The system without the states from which no chain of entries leads to an output."""
    needed = reached(system.A.T, np.asarray(system.C.any(axis=0)))
    return Lti(system.A[np.ix_(needed, needed)], system.B[needed], system.C[:, needed], system.D)


class Response:
    """C (z I - A)^-1 B + D. Dead time leaves A sparse; otherwise it is made triangular once."""

    def __init__(self, system: Lti) -> None:
        system = pruned(system)
        self._A, self._B, self._C, self._D = for_products(system.A), system.B, system.C, system.D
        if len(system.A) and not sparse.issparse(self._A):
            A, scale = balanced(system.A)
            self._A, Z = linalg.rsf2csf(*linalg.schur(A))
            self._B, self._C = Z.conj().T @ (system.B / scale[:, None]), system.C * scale @ Z

    def __call__(self, z: complex) -> ComplexArray:
        n = len(self._B)
        if n == 0:
            return self._D.astype(complex)
        if sparse.issparse(self._A):
            states = splu((complex(z) * sparse.eye_array(n) - self._A).tocsc()).solve(self._B + 0j)
        else:
            shifted = -self._A
            shifted[np.diag_indices(n)] += z
            states = linalg.solve_triangular(shifted, self._B, check_finite=False)
        return np.asarray(self._C @ states + self._D)
