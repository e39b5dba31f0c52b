"""Integrate a nonlinear system from sample to sample."""

import warnings
from types import SimpleNamespace

import numpy as np

from ..arrays import Array
from ..dynamics import ProcessError
from .binding import BoundEquations
from .explicit import integrate
from .rest import sizes

_RELATIVE, _ABSOLUTE = 1e-9, 1e-12  # the second as a share of each state's size
_MOST_STEPS = 5000  # in one sample, for LSODA and for Radau


class NonlinearProcess:
    """`state` is x and then the drive that was last held, which the outputs may depend on."""

    def __init__(self, system: BoundEquations, x: Array, sample: float) -> None:
        self.state = np.concatenate([x, system.signals.v.nominal])
        self._system, self._sample, self._n = system, sample, len(x)
        self._tolerances = _ABSOLUTE * sizes(x, system.guess)
        self._is_mild = True  # until the explicit method first gives up

    def outputs(self) -> Array:
        x, drive = self.state[: self._n], self.state[self._n :]
        with np.errstate(all="ignore"):
            return self._system.outputs(x, self._system.parameters(drive))

    def advance(self, drive: Array) -> None:
        x, p = self.state[: self._n], self._system.parameters(drive)
        with np.errstate(all="ignore"):  # every derivative is checked
            following = self._by_runge_kutta(x, p) if self._is_mild else None
            if following is None:
                self._is_mild, following = False, self._by_lsoda(x, p)
            if following is None:
                following = self._by_radau(x, p)
        self.state = np.concatenate([following, drive])

    def _by_runge_kutta(self, x: Array, p: SimpleNamespace) -> Array | None:
        rates = self._system.rates
        try:
            return integrate(lambda x: rates(x, p), x, self._sample, _RELATIVE, self._tolerances)
        except ProcessError:
            return None

    def _by_lsoda(self, x: Array, p: SimpleNamespace) -> Array | None:
        """Compiled, and switches to a stiff method by itself. None if it gives up."""
        from scipy.integrate import ODEintWarning, odeint

        rates, end = self._system.rates, self._sample
        try:
            with warnings.catch_warnings(action="error", category=ODEintWarning):
                path: Array = odeint(
                    lambda x, _: rates(x, p),
                    x,
                    (0.0, end),
                    rtol=_RELATIVE,
                    atol=self._tolerances,
                    tcrit=(end,),
                    mxstep=_MOST_STEPS,
                )
        except (ODEintWarning, ProcessError):
            return None
        return path[-1] if np.isfinite(path).all() else None

    def _by_radau(self, x: Array, p: SimpleNamespace) -> Array:
        """Slower, but it backs off from a trial point at which the equations do not hold."""
        from scipy.integrate import Radau

        self._system.rates(x, p)
        faults: list[ProcessError] = []

        def rates(_: float, x: Array) -> Array:
            try:
                return self._system.rates(x, p)
            except ProcessError as fault:
                faults[:] = [fault]
                return np.full_like(x, np.nan)

        solver = Radau(rates, 0.0, x, self._sample, rtol=_RELATIVE, atol=self._tolerances)
        for _ in range(_MOST_STEPS):
            try:
                solver.step()
            except ValueError:  # NaN reached the Jacobian
                break
            if solver.status != "running":
                break
        if solver.status == "finished":
            return np.asarray(solver.y)
        if faults:
            raise faults[0]
        worst = int(np.argmax(np.abs(solver.f) / self._tolerances))
        raise ProcessError(
            f"The plant's equations could not be integrated over this sample: "
            f"{self._system.state_name(worst)} is {solver.y[worst]:.6g} and changes by "
            f"{solver.f[worst]:.3g} per unit of time. Look for a runaway or a chattering switch."
        )
