"""Mend a scenario's near-collinear gains: the keys to change, and what to tell the user."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from ...controllers.analysis.collinearity import APART, EXACTLY, LARGE_RGA, SIGNS
from ...controllers.analysis.gain_repair import GainRepair, NoRepair, repair_gains
from ...controllers.analysis.stated_gains import (
    ChannelName,
    channels_of,
    gain_ranges,
    own_channels,
    stated_gain,
)
from ...controllers.robustness.loop import nominal_loop
from ...plants.arrays import Array
from ...plants.models.fir import Response
from ...plants.models.transfer import Channel
from ...plants.variation import Variation, Varied
from ..results.findings import Finding, Table, number
from ..scenario.errors import ScenarioError
from ..scenario.loader import read
from ..scenario.plain import Copier
from ..scenario.rewriting import Changes
from ..scenario.scenario import Scenario
from ..scenario.worst import WorstPerturbation
from .collinearity import gain_matrix
from .topic import GainMatrix
from .wording import percent

SECONDS = 20.0
_PARAMETER = "before_repair"
_MOST_ROWS = 40
_ENOUGH = math.ceil(100 * math.expm1(APART / 2)) / 100  # half a step of the binning's grid


@dataclass(frozen=True)
class Repair:
    """The keys to change, the verdict with its table, and the same for programs."""

    changes: Changes
    details: list[Finding | Table | str]
    data: Mapping[str, Any]


def repair_of(scenario: Scenario, seconds: float = SECONDS) -> Repair:
    """Raises ScenarioError, with the remedy, if there is none."""
    matrix, model = _matrix_of(scenario), scenario.model
    if not len(matrix.blocks):
        finding = Finding("pass", "Repair:", "no gains are near-collinear, so none is changed.")
        return Repair({}, [finding], {"blocks": 0, "is_least": True, "gains": []})
    if not channels_of(model):
        problem = "this kind of model states no gains to repair. State it as transfer or fir."
        raise ScenarioError(scenario.source.describe(("model", "type"), problem))
    ranges = gain_ranges(model)[matrix.rows]
    found = repair_gains(matrix.gains, ranges, seconds)
    if isinstance(found, NoRepair):
        raise ScenarioError(_why_not(scenario, matrix, ranges, found))

    owners, channels = own_channels(model), channels_of(model)
    stated = Copier().plain(scenario.data["model"]["channels"])
    changes: dict[tuple[str, ...], Any] = {}
    shares = {}
    for i, j in np.argwhere(found.factors != 1):
        output, source = name = owners[matrix.rows[i], j]
        key, value = _scaled(channels[name], float(found.factors[i, j]), found.exact[i, j])
        if isinstance(stated[output][source], dict):
            changes["model", "channels", *name, key] = stated[output][source][key] = value
        else:
            changes["model", "channels", *name] = stated[output][source] = value
        shares[name] = float(ranges[i, j])
    mended = read(scenario, {"model.channels": stated})
    parameter, kept = _keeping_the_plant(scenario, mended, list(shares))
    new = channels_of(mended.model)
    gains = [
        {
            "output": name[0],
            "input": name[1],
            "old": stated_gain(channels[name], model.sample),
            "new": stated_gain(new[name], model.sample),
            "range": share,
        }
        for name, share in shares.items()
    ]
    return _described(matrix, found, gains, parameter, {**changes, **kept})


def confirm(scenario: Scenario, written: Scenario) -> None:
    """Raise ScenarioError unless the file, as it reads back, is mended and has the same plant."""
    if len((matrix := _matrix_of(written)).blocks):
        raise ScenarioError(
            f"{scenario.source.name}: after the repair {_block(matrix)} would still be "
            "near-collinear. Look for extreme lags or repeated integrators in those channels."
        )
    before, after = ([s.truth.dynamics, *s.truth.switches.values()] for s in (scenario, written))
    for old, new in zip(before, after, strict=True):
        if isinstance(old, Varied) and isinstance(new, Varied):
            was, now = (plant.system.step_response(old.system.depth + 3) for plant in (old, new))
            if np.any(np.abs(now - was) > 1e-8 * np.abs(was).max(axis=0)):
                problem = (
                    "these set a parameter that is a share of the model's gain, so the repair "
                    "would change the plant. State that parameter with gains."
                )
                raise ScenarioError(scenario.source.describe(("events",), problem))


def _matrix_of(scenario: Scenario) -> GainMatrix:
    return gain_matrix(scenario, next(iter(scenario.stacks.values())).parts.design)


def _scaled(channel: Channel | Response, factor: float, is_exact: bool) -> tuple[str, Any]:
    """The key that holds a channel's gain, and its new value."""
    if isinstance(channel, Response):
        key = "impulse" if channel.step is None else "step"
        return key, [float(f"{factor * value:.16g}") for value in getattr(channel, key)]
    gain = factor * (1.0 if channel.gain is None else channel.gain)
    return "gain", float(f"{gain:.{14 if is_exact else 6}g}")


def _keeping_the_plant(
    scenario: Scenario, mended: Scenario, names: list[ChannelName]
) -> tuple[str, Changes]:
    """A new real parameter that undoes the repair at 1, where a plant made from the model sits."""
    taken = {*scenario.spec.uncertainty, *scenario.model.parameters}
    candidates = (_PARAMETER + f"_{n}" * (n > 1) for n in count(1))
    parameter = next(name for name in candidates if name not in taken)
    plant = scenario.spec.plant
    changes: dict[tuple[str, ...], Any] = {}
    if isinstance(plant, WorstPerturbation):  # the worst for the new model would be another
        parts, setpoints = scenario.stacks[plant.worst_for].parts, scenario.timeline.setpoint
        plant = plant.variation(nominal_loop(parts, setpoints.first_values()))
        changes["plant",] = Copier().plain(plant)
    values = {}
    if isinstance(plant, Variation):
        values, changes["plant", "parameters", parameter] = plant.parameters, 1
    old, new = (channels_of(each.model.at(values)) for each in (scenario, mended))
    gains: dict[str, dict[str, float]] = {}
    for output, source in names:
        was, now = (stated_gain(each[output, source], scenario.model.sample) for each in (old, new))
        digits = 13 - math.floor(math.log10(max(abs(was), abs(now)) or 1.0))
        gains.setdefault(output, {})[source] = round(was - now, digits)
    return parameter, {("uncertainty", parameter): {"gains": gains}, **changes}


def _described(
    matrix: GainMatrix,
    found: GainRepair,
    gains: list[dict[str, Any]],
    parameter: str,
    changes: Changes,
) -> Repair:
    moves, blocks = np.log(found.factors).ravel(), matrix.blocks
    closed = int(
        np.sum(np.abs(blocks.gaps + moves[blocks.entries(len(matrix.inputs))] @ SIGNS) < EXACTLY)
    )
    gains.sort(key=lambda gain: -abs(gain["new"] / gain["old"] - 1))
    total, largest = float(np.abs(moves).sum()), abs(gains[0]["new"] / gains[0]["old"] - 1)
    outcomes = {
        "exactly collinear": closed,
        f"apart (a relative gain of at most {LARGE_RGA:g})": len(blocks) - closed,
    }
    made = " and ".join(f"{_counted(n, 'block')} {way}" for way, n in outcomes.items() if n)
    text = f"changing {_counted(len(gains), 'gain')} by up to {percent(largest)} makes {made}."
    if found.is_least:
        text += " No repair changes less in all."
    else:
        text += " It is not proven to be the least change."
        if found.bound > 0 and not found.reversed_blocks:
            text += f" The least is at most {percent(1 - found.bound / total)} smaller."
    details: list[Finding | Table | str] = [Finding("pass", "Repair:", text)]
    if found.reversed_blocks:
        text = (
            f"no repair was found that keeps the sign of every determinant. In "
            f"{_counted(found.reversed_blocks, 'block')} it is reversed, or zero no more, and a "
            "target that holds such a block can cycle."
        )
        remedy = "Check the new file. Or first remove the gains that are too small to matter."
        details.append(Finding("warn", "Repair:", text, remedy))
    undo = f"The plant is as it was. A new parameter, {parameter}, gives the old gains at 1."
    details += [_table(gains), undo]
    if closed:
        details.append("The inputs of a collinear block can no longer set its two outputs apart.")
    data = {
        "blocks": len(blocks),
        "made_collinear": closed,
        "reversed": found.reversed_blocks,
        "total_change": total,
        "lower_bound": found.bound if math.isfinite(found.bound) else None,
        "is_least": found.is_least,
        "gains": gains,
    }
    return Repair(changes, details, data)


def _table(gains: list[dict[str, Any]]) -> Table:
    rows = []
    for gain in gains[:_MOST_ROWS]:
        share = gain["new"] / gain["old"] - 1
        values = number(gain["old"], 6), number(gain["new"], 6)
        shares = f"{'+' * (share > 0)}{percent(share)}", f"±{percent(gain['range'])}"
        rows.append([gain["output"], gain["input"], *values, *shares])
    rest = f": the largest {len(rows)}; --json has all" * (len(rows) < len(gains))
    header = ["Output", "Input", "Was", "Now", "Change", "Range"]
    return Table(header, rows, 2, f"Changed gains{rest}")


def _why_not(scenario: Scenario, matrix: GainMatrix, ranges: Array, found: NoRepair) -> str:
    describe, stuck = scenario.source.describe, found.stuck
    on_all = f"Give every gain a range, as in model_error: {{each: {{gain: {_ENOUGH}}}}}"
    if not len(stuck):
        problem = (
            "no repair exists within these ranges: each block can be mended, but not all at once."
            if found.is_proven
            else "the search ended without a repair, though one may exist."
        )
        remedy = f"{on_all}, or remove the gains that are too small to matter."
        return describe(("uncertainty",), f"{problem} {remedy}")
    owners, block = own_channels(scenario.model), _block(replace(matrix, blocks=stuck))
    places = [(i, j) for i in sorted(stuck.rows[0]) for j in sorted(stuck.columns[0])]
    editable = [owners[place] for i, j in places if (place := (matrix.rows[i], j)) in owners]
    if not editable:
        problem = (
            f"{block} are near-collinear, but come from channels of whole vectors, or from "
            "several that add up. State each of the four as one channel between two elements."
        )
        return describe(("model", "channels"), problem)
    has_range = any(ranges[place] for place in places)
    lack = "their uncertainty is too narrow to mend that" if has_range else "have no uncertainty"
    problem = f"{block} are near-collinear, and {lack}. A gain may move only within its range."
    if len(stuck) > 1:
        remedy = f"{len(stuck)} blocks are like this. {on_all}."
    else:
        output, source = editable[-1]
        gain = stated_gain(channels_of(scenario.model)[output, source], scenario.model.sample)
        share = math.ceil(100 * math.expm1(min(stuck.gaps[0], APART - stuck.gaps[0])) + 0.05) / 100
        remedy = (
            f"Give one of the four a range of {percent(share)}, as in doubt: "
            f"{{gains: {{{_key(output)}: {{{_key(source)}: {abs(share * gain):.3g}}}}}}}."
        )
    return describe(("uncertainty",), f"{problem} {remedy}")


def _key(name: str) -> str:
    return name if name.isidentifier() else f'"{name}"'


def _block(matrix: GainMatrix) -> str:
    outputs, inputs = matrix.names(matrix.blocks)
    return f"the gains from {' and '.join(inputs)} to {' and '.join(outputs)}"


def _counted(how_many: int, noun: str) -> str:
    return f"{how_many} {noun}{'s' * (how_many != 1)}"
