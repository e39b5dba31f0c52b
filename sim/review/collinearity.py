"""Pairs of inputs that move a pair of outputs almost alike, which an LP would lean on."""

from dataclasses import dataclass

import numpy as np

from ...controllers.analysis.collinearity import Blocks, near_collinear
from ...controllers.analysis.interaction import RelativeGains, scaled_gains
from ...controllers.design import Design
from ...controllers.targets.basis import Active
from ...plants.arrays import Indices, Mask
from ..results.findings import Finding, Table, number
from ..scenario.scenario import Scenario
from .subject import Subject
from .topic import GainMatrix
from .wording import MOST_ROWS

_ROUND_OFF = 1e-10
_MOST_LISTED = 100


def gain_matrix(scenario: Scenario, design: Design) -> GainMatrix:
    """An integrating output stands with its ramp rates."""
    y = scenario.spec.y
    controlled = np.isfinite(y.lower) | np.isfinite(y.upper) | np.isfinite(y.field("setpoint"))
    for event in scenario.spec.events:
        for name in (*event.setpoint, *event.limits):
            if name in y:
                controlled[y.select(name)] = True
    rows = np.flatnonzero(controlled)
    gains = scaled_gains(design)[rows]
    gains[np.abs(gains) < _ROUND_OFF] = 0.0
    outputs = [y.names[i] for i in rows]
    return GainMatrix(rows, outputs, scenario.spec.u.names, gains, near_collinear(gains))


@dataclass(frozen=True)
class Collinearity:
    """The blocks of one controller's model, and which of them its target can use."""

    matrix: GainMatrix
    usable: Mask
    is_leaned_on: bool
    """Whether at some resting point the target holds a block's outputs with its inputs."""

    @classmethod
    def of(cls, subject: Subject) -> "Collinearity":
        matrix = gain_matrix(subject.scenario, subject.parts.design)
        blocks, usable = matrix.blocks, np.zeros(len(matrix.blocks), dtype=bool)
        for goals in (point.goals for point in subject.points if subject.lp is not None):
            held = goals.tracked | np.isfinite(goals.output_lower) | np.isfinite(goals.output_upper)
            free = goals.input_lower < goals.input_upper
            usable |= held[matrix.rows][blocks.rows].all(axis=1) & free[blocks.columns].all(axis=1)
        m, is_leaned_on = len(matrix.inputs), False
        for active in (point.rest.active for point in subject.points if point.rest is not None):
            held = ~np.isin(active[m:], (Active.FREE, Active.GIVEN_UP))[matrix.rows]
            free = active[:m] == Active.FREE
            leans = held[blocks.rows].all(axis=1) & free[blocks.columns].all(axis=1)
            is_leaned_on |= bool(leans.any())
        return cls(matrix, usable, is_leaned_on)

    @property
    def reported(self) -> Blocks:
        """Those that the finding speaks of."""
        return self.matrix.blocks[self.usable] if self.usable.any() else self.matrix.blocks

    def is_about(self, held: RelativeGains) -> bool:
        """Whether the finding speaks of just these outputs and inputs, and so says the same."""
        if not len(blocks := self.reported):
            return False
        outputs, inputs = set(self.matrix.rows[blocks.rows[0]]), set(blocks.columns[0])
        return (outputs, inputs) == ({*held.outputs.nonzero()[0]}, {*held.inputs.nonzero()[0]})

    def finding(self) -> Finding:
        """On the worst block."""
        blocks = self.reported
        outputs, inputs = self.matrix.names(blocks)
        text = (
            f"{' and '.join(inputs)} move {' and '.join(outputs)} in almost the same ratio "
            f"(relative gain {number(blocks.relative_gains[0], 3)})."
        )
        if len(blocks) > 1:
            text += (
                f" That is the worst of {'over ' * (not blocks.is_complete)}{len(blocks)} blocks."
            )
        if not self.usable.any():
            return Finding("note", "Collinear gains:", f"{text} No LP target can lean on that.")
        text += " The target can make large moves for the sake of that small difference."
        remedy = "Unless the difference is real, mend the gains: mpcsim check --repair FILE."
        return Finding("warn" if self.is_leaned_on else "note", "Collinear gains:", text, remedy)

    def table(self) -> Table:
        """The worst blocks."""
        blocks, rows = self.matrix.blocks, []
        shown = self._listed(MOST_ROWS)
        for k, relative_gain in zip(shown, blocks[shown].relative_gains, strict=True):
            names = map(", ".join, self.matrix.names(blocks, k))
            used = "yes" if self.usable[k] else "no"
            rows.append([*names, used, number(relative_gain, 3)])
        header = ["Outputs", "Inputs", "Open to the LP", "Relative gain"]
        title = "Near-collinear gains"
        if len(blocks) > len(rows):
            title += f": the first {len(rows)} of {len(blocks)}"
        return Table(header, rows, 3, title)

    def data(self) -> dict[str, object]:
        """The same, for programs."""
        blocks, shown = self.matrix.blocks, self._listed(_MOST_LISTED)
        listed = [
            dict(zip(("outputs", "inputs"), self.matrix.names(blocks, k), strict=True))
            | {"relative_gain": float(relative_gain), "open_to_lp": bool(self.usable[k])}
            for k, relative_gain in zip(shown, blocks[shown].relative_gains, strict=True)
        ]
        return {"collinear_count": len(blocks), "collinear": listed}

    def _listed(self, most: int) -> Indices:
        return np.argsort(~self.usable, kind="stable")[:most]
