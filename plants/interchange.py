"""python-control systems, in and out."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .discrete import Lti
from .models.state_space import StateSpace
from .models.transfer import Channel, Transfer
from .realisation import Path, assemble, companion
from .settings import SettingError
from .signals import Signals


def is_control_system(candidate: object) -> bool:
    """Recognise one without importing python-control, which is slow."""
    return any(base.__module__.startswith("control.") for base in type(candidate).__mro__)


def from_control(system: Any, signals: Signals, sample: float) -> Transfer | StateSpace:
    """Convert a system. Its signals are matched by name if all names agree, else by position."""
    if not is_control_system(system) or not (hasattr(system, "A") or hasattr(system, "den")):
        raise SettingError(
            "expected a linear model, or a python-control StateSpace or TransferFunction, "
            f"but found {type(system).__name__}."
        )
    if (system.noutputs, system.ninputs) != (len(signals.y), len(signals.v)):
        raise SettingError(
            f"the system has {system.noutputs} outputs and {system.ninputs} inputs, but there are "
            f"{len(signals.y)} outputs and {len(signals.v)} inputs and disturbances."
        )
    if system.dt is None and _has_states(system):
        raise SettingError(
            "the system has dt=None, so it may be continuous or discrete. Give it dt=0 if it is "
            "continuous, or else its sample time."
        )
    discrete = bool(system.dt)
    if discrete and system.dt is not True and not math.isclose(system.dt, sample):
        raise SettingError(
            f"the system's sample time is {system.dt:g}, not {sample:g}. Make them equal."
        )
    own = float(system.dt) if discrete and system.dt is not True else None
    rows = _positions(system.output_labels, signals.y.names)
    columns = _positions(system.input_labels, signals.v.names)
    if hasattr(system, "A"):
        if system.nstates == 0:
            return _static(system.D[np.ix_(rows, columns)])
        B, C, D = system.B[:, columns], system.C[rows], system.D[np.ix_(rows, columns)]
        return StateSpace(A=system.A, B=B, C=C, D=D, discrete=discrete, sample=own)

    ratios = {
        (i, j): (system.num[row][column], system.den[row][column])
        for i, row in enumerate(rows)
        for j, column in enumerate(columns)
        if np.any(system.num[row][column])
    }
    channels: dict[str, dict[str, Channel]] = {}
    for (i, j), (num, den) in ratios.items():
        channels.setdefault(signals.y.names[i], {})[signals.v.names[j]] = Channel(num=num, den=den)
    if not discrete:
        return Transfer(channels=channels)
    paths, D = [], np.zeros((len(rows), len(columns)))
    for (i, j), ratio in ratios.items():
        channel = companion(*ratio)
        D[i, j] = channel.D[0, 0]
        if len(channel.A):
            paths.append((i, j, Path(np.zeros(0), channel.A, channel.C[0], channel.B)))
    if not paths:
        return _static(D)
    whole = assemble(paths, len(rows), len(columns)).dense()
    matrices: dict[str, Any] = {"A": whole.A, "B": whole.B, "C": whole.C, "D": D}
    return StateSpace(**matrices, discrete=True, sample=own)


def to_control(system: Lti, period: float, inputs: Sequence[str], outputs: Sequence[str]) -> Any:
    """A named discrete python-control system. It allows no dot in a name."""
    import control

    return control.ss(
        system.A, system.B, system.C, system.D, period,
        inputs=_renamed(inputs),
        outputs=_renamed(outputs),
    )  # fmt: skip


def _has_states(system: Any) -> bool:
    if hasattr(system, "A"):
        return bool(system.nstates)
    return any(len(each) > 1 for rows in (system.num, system.den) for row in rows for each in row)


def _renamed(names: Sequence[str]) -> list[str]:
    return [name.replace(".", "_") for name in names]


def _positions(labels: list[str], names: list[str]) -> list[int]:
    renamed, positions = _renamed(names), list(range(len(names)))
    for forms in (names, renamed):
        if sorted(labels) == sorted(forms) and len(set(forms)) == len(forms):
            return [labels.index(form) for form in forms]
    if any(labels == [f"{letter}[{k}]" for k in positions] for letter in "uy"):
        return positions  # python-control's own labels say nothing
    for label, name, form in zip(labels, names, renamed, strict=True):
        if label not in (name, form) and label in (*names, *renamed):
            raise SettingError(
                f"the system has '{label}' in the place of '{name}', and its other names do not "
                f"all match. Name its signals {', '.join(renamed)}, or put them in that order."
            )
    return positions


def _static(D: Any) -> StateSpace:
    outputs, sources = D.shape
    return StateSpace(A=[[0.0]], B=[[0.0] * sources], C=[[0.0]] * outputs, D=D, discrete=True)
