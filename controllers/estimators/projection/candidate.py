"""An estimator's cost and gradient, from equations of size n x r rather than n x n."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....plants.arrays import Array
from .estimation import WhitenedModel
from .gramians import Balancing, inverse_root, pseudo_inverse, square_root
from .stein import SchurForm, symmetric


class ProjectedFilter:
    """The estimator with `dynamics` = [Ae Be], and the best Ce for them.

    `excess` is its cost above the full filter's. Raises LinAlgError if Ae is not stable.
    """

    def __init__(self, model: WhitenedModel, dynamics: Array, Gamma: Array | None = None) -> None:
        self.model, self.dynamics, self._known_Gamma = model, dynamics, Gamma
        self.rounding = model.rounding
        self.Ae, self.Be = Ae, Be = np.hsplit(dynamics, [len(dynamics)])
        self._schur = SchurForm.of(Ae)
        if self._schur.radius >= 1 - 1e-10:
            raise np.linalg.LinAlgError("the estimator is not stable")
        self._X12 = model.schur.sylvester(self._schur, model.next_with_y @ Be.T)  # cov(x, xe)
        self._y_with_xe = model.C @ self._X12
        source = symmetric(Be @ (2 * self._y_with_xe @ Ae.T + model.y_covariance @ Be.T))
        self._X22 = self._schur.lyapunov(source)  # cov(xe)
        self._root = inverse_root(self._X22)
        explained = self._X12 @ self._root
        self.G = explained @ self._root.T  # E[x | xe] = G xe
        self.Ce = model.L @ self.G
        self.excess = model.signal - float(np.sum((model.L @ explained) ** 2))

    @classmethod
    def projected(
        cls, model: WhitenedModel, closed: Array, gain: Array, G: Array, Gamma: Array
    ) -> "ProjectedFilter":
        return cls(model, Gamma @ np.hstack([closed @ G, gain]), Gamma)

    @property
    def cost(self) -> float:
        return self.model.full_cost + self.excess

    @cached_property
    def gradient(self) -> Array:
        """Half the gradient of the cost by [Ae Be]."""
        model = self.model
        # With z = (xe, y): the covariance of z, and that of the next x with z.
        zz = np.block([[self._X22, self._y_with_xe.T], [self._y_with_xe, model.y_covariance]])
        xz = np.hstack([model.A @ self._X12, model.next_with_y])
        gradient: Array = self._P22 @ self.dynamics @ zz + self._P12.T @ xz
        return gradient

    @cached_property
    def preconditioner(self) -> "Preconditioner":
        CG = self.model.C @ self.G
        return Preconditioner(
            CG,
            observability=pseudo_inverse(self._P22),
            memory=pseudo_inverse(self._transposed.lyapunov(self._P22)),
            state=self._root @ self._root.T,
            innovation=pseudo_inverse(self.model.y_covariance - CG @ self._y_with_xe.T),
        )

    @property
    def Gamma(self) -> Array:
        """At a stationary point, Gamma G = I and G Gamma is the optimal projection."""
        if self._known_Gamma is not None:
            return self._known_Gamma
        return -self.preconditioner.observability @ self._P12.T

    def moved(self, step: Array) -> "ProjectedFilter":
        return ProjectedFilter(self.model, self.dynamics + step)

    def balanced(self) -> "ProjectedFilter":
        """Return the same estimator in well-conditioned states, if it needs all of them."""
        basis = Balancing.of(square_root(self._X22), square_root(self._P22))
        if len(basis.values) < len(self.Ae):
            return self
        dynamics = basis.Gamma @ np.hstack([self.Ae @ basis.G, self.Be])
        known = self._known_Gamma
        return ProjectedFilter(self.model, dynamics, None if known is None else basis.Gamma @ known)

    @cached_property
    def _transposed(self) -> SchurForm:
        return self._schur.transposed()

    @cached_property
    def _P22(self) -> Array:
        """With `_P12`, blocks of the joint system's observability Gramian for the error."""
        return self._transposed.lyapunov(self.Ce.T @ self.Ce)

    @cached_property
    def _P12(self) -> Array:
        model = self.model
        source = model.C.T @ (self.Be.T @ self._P22 @ self.Ae) - model.L.T @ self.Ce
        return model.schur_transposed.sylvester(self._transposed, source)


@dataclass(frozen=True)
class Preconditioner:
    """An approximate inverse Hessian, which makes descent blind to the choice of states.

    A change of [Ae Be] drives the estimator with xe and with the innovation y - C G xe, which are
    uncorrelated. The innovation is nearly white, so the observability Gramian weighs it. xe is as
    slow as the estimator itself, so it is weighed by that Gramian summed over time once more.
    """

    CG: Array
    observability: Array  # this and the three below are inverses
    memory: Array
    state: Array
    innovation: Array

    def __call__(self, gradient: Array) -> Array:
        by_Ae, by_Be = np.hsplit(gradient, [len(gradient)])
        dBe = self.observability @ (by_Be - by_Ae @ self.CG.T) @ self.innovation
        return np.hstack([self.memory @ by_Ae @ self.state - dBe @ self.CG, dBe])
