"""The `fmu` plant: a co-simulation FMU of FMI 2 or 3."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, Literal

from pydantic import Field
from pydantic.json_schema import SkipJsonSchema

from ..code import IF_TRUSTED, Permit
from ..fields import Name, Positive, Text, Values
from ..settings import SettingError, within
from ..signals import Signals, fitted
from .dynamics import ExternalDynamics, Simulator
from .variables import Variables


@dataclass(frozen=True)
class FmuPermit(Permit):
    """The FMU may run. Its clock counts seconds, so it must know the scenario's unit of time."""

    unit: str
    seconds: float | None
    """Those in that unit, if it is known."""


class Fmu(ExternalDynamics):
    """A co-simulation FMU, of FMI 2 or 3. Signals are its variables of the same names.

    Inputs and disturbances drive its inputs or tunable parameters, and outputs read any numeric
    variable. A vector is an array, or the variables `x[1]`, `x[2]` and so on.
    """

    type: Literal["fmu"] = "fmu"
    file: Text
    """The FMU, relative to the scenario. It runs only with --allow-code."""
    parameters: dict[Name, Values] = Field(default_factory=dict)
    """Values in place of its start values."""
    seed_parameter: Name | None = None
    """The parameter that takes each run's seed, if the FMU draws random numbers."""
    time_scale: Positive | None = None
    """The FMU's time in one unit of the scenario's. Left out: the seconds in `time.unit`."""
    sha256: Text | None = None
    """The file's checksum, as a saved scenario keeps it. Another file is then refused."""
    permit: SkipJsonSchema[Any] = None
    """Only loading with allow_code gives one."""

    def opened(self, signals: Signals, names: Mapping[str, str]) -> Simulator:
        if not isinstance(self.permit, FmuPermit):
            raise SettingError(f"an FMU is compiled code, {IF_TRUSTED}")
        if find_spec("fmpy") is None:
            raise SettingError("an FMU needs FMPy. Install it with: pip install 'mpcsim[fmu]'")
        from .cosimulation import CoSimulation, Wiring, describe

        with within("file"):
            description = describe(self.file)
        variables = Variables(description.modelVariables, description.fmiVersion == "2.0")
        starts, ports = [], {}
        for group, role in ((signals.v, "drive"), (signals.y, "output")):
            for name in group.declared:
                with within(*(("signals", name) if name in self.signals else ())):
                    ports[name] = variables.port(names[name], role, len(group.select(name)))
        for name, value in self.parameters.items():
            with within("parameters", name):
                if name in (names[driver] for driver in signals.v.declared):
                    raise SettingError("a signal drives this variable. Change that signal instead.")
                port = variables.port(name, "start")
                starts.append((port, fitted(value, port.size)))
        starts += [(ports[n], signals.v.nominal[signals.v.select(n)]) for n in signals.v.declared]
        with within("seed_parameter"):
            seed = variables.port(self.seed_parameter, "start", 1) if self.seed_parameter else None
        drives = {names[name]: ports[name] for name in signals.v.declared}
        outputs = {names[name]: ports[name] for name in signals.outputs}
        wiring = Wiring(starts, seed, drives, outputs)
        return CoSimulation(self.file, description, wiring, self._scale(variables.time_unit))

    def _scale(self, theirs: str) -> float:
        if self.time_scale is None and self.permit.seconds and theirs != "s":
            raise SettingError(
                f"the FMU's time is in '{theirs}', and not in seconds. Add time_scale, the number "
                "of those in one unit of the scenario's time."
            )
        if self.time_scale is None and self.permit.unit and not self.permit.seconds:
            raise SettingError(
                f"the FMU counts seconds, and '{self.permit.unit}' is no known unit of time. Write "
                "time.unit as s, min or h, or add time_scale, the FMU's time in one such unit."
            )
        return float(self.time_scale or self.permit.seconds or 1.0)
