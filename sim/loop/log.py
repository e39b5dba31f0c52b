"""The log of a run: one array, filled in place, that becomes the table of trajectories."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ...controllers.period import StepStatus
from ...controllers.stack import Stack
from ...plants.arrays import Array
from ..scenario.scenario import Scenario
from ..scenario.spec import ScenarioFile

STATUSES = [*(status.value for status in StepStatus), "diverged", "failed"]

_OUTPUT_COLUMNS = ("", ".measured", ".setpoint", ".target")
_INPUT_COLUMNS = ("", ".target")


def signal_columns(spec: ScenarioFile) -> list[list[str]]:
    """The columns of the outputs, the inputs, the disturbances and the valves' demands."""
    has_valve_faults = any(event.valve for event in spec.events)
    return [
        [name + suffix for name in spec.y.names for suffix in _OUTPUT_COLUMNS],
        [name + suffix for name in spec.u.names for suffix in _INPUT_COLUMNS],
        spec.d.names,
        [f"{name}.demand" for name in spec.u.names if has_valve_faults],
    ]


class RunLog:
    """One controller's rows. Each attribute is a view, with a column for each signal."""

    def __init__(
        self, values: Array, status: np.ndarray, sizes: Sequence[int], monitored: list[str]
    ) -> None:
        outputs, inputs, self.disturbances, self.demands, self.monitored = np.split(
            values, np.cumsum(sizes), axis=1
        )
        self.outputs, self.readings, self.setpoints, self.output_targets = (
            outputs[:, column :: len(_OUTPUT_COLUMNS)] for column in range(len(_OUTPUT_COLUMNS))
        )
        self.inputs, self.input_targets = inputs[:, 0::2], inputs[:, 1::2]
        self.status, self.monitored_names = status, monitored


class Log:
    """Room for every controller. A run that stops early leaves its spare rows to the next."""

    def __init__(self, scenario: Scenario, stacks: Mapping[str, Stack]) -> None:
        self._timeline, groups = scenario.timeline, signal_columns(scenario.spec)
        self._sizes = [len(group) for group in groups]
        monitors = [monitor for stack in stacks.values() for monitor in stack.parts.monitors]
        self._monitored = list(dict.fromkeys(name for m in monitors for name in m.columns))
        self._columns = [name for group in (*groups, self._monitored) for name in group]
        rows = self._timeline.rows * len(stacks)
        self._values = np.empty((rows, len(self._columns)))
        self._status = np.zeros(rows, dtype=np.int8)
        self._lengths: dict[str, int] = {}

    def open_run(self) -> RunLog:
        """The next free rows, with what is known ahead filled in: outputs hold their offsets."""
        start = sum(self._lengths.values())
        rows = slice(start, start + self._timeline.rows)
        self._values[rows] = np.nan
        log = RunLog(self._values[rows], self._status[rows], self._sizes, self._monitored)
        self._timeline.setpoint.fill(log.setpoints)
        self._timeline.disturbance.fill(log.disturbances)
        self._timeline.offset.fill(log.outputs)
        return log

    def close_run(self, controller: str, rows: int) -> None:
        """Keep the first `rows` of the open run."""
        self._lengths[controller] = rows

    def trajectories(self) -> pd.DataFrame:
        """The table, on the log's own memory."""
        lengths, times = list(self._lengths.values()), self._timeline.times
        rows = sum(lengths)
        frame = pd.DataFrame(self._values[:rows], columns=self._columns, copy=False)
        frame.insert(0, "status", np.array(STATUSES, dtype=object)[self._status[:rows]])
        frame.insert(0, "time", np.concatenate([times[:length] for length in lengths]))
        frame.insert(0, "controller", np.array(list(self._lengths), dtype=object).repeat(lengths))
        return frame
