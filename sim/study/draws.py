"""Plants from the uncertainty set.

A draw is a few named numbers, which are columns of the table of runs, and a seed. The plant is a
function of these alone, so a row of the table is enough to run it again.
"""

import itertools
import math
import warnings
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from ...plants.arrays import Array
from ...plants.external import ExternalDynamics
from ...plants.uncertainty import WeightedBlock
from ...plants.variation import Variation
from ..scenario.scenario import Scenario

PARAMETERS, BLOCKS = "parameters.", "blocks."
_MOST_NAMED_SIGNALS = 16  # a wider block has one coordinate, its size, and the rest is random


class Coordinate(NamedTuple):
    """One number of a draw."""

    column: str
    kind: Literal["parameter", "gain", "size", "frequency"]


def keeps_own_plant(scenario: Scenario) -> bool:
    """Whether the file's whole plant must stay: it is external, or an override or event sets it."""
    spec, known = scenario.spec, {*scenario.model.parameters, *scenario.model.groups}
    return not isinstance(spec.plant, Variation) and (
        isinstance(spec.plant, ExternalDynamics)
        or any(path[0] == "plant" for path in scenario.source.overridden)
        or any(event.parameters.keys() - known for event in spec.events)
    )


def held(scenario: Scenario) -> list[str]:
    """The uncertain things to which an override or a sweep gives a value. They are not drawn."""
    if not isinstance(plant := scenario.spec.plant, Variation):
        return list(scenario.spec.uncertainty) if keeps_own_plant(scenario) else []
    return [
        name
        for section in ("parameters", "blocks")
        for name in getattr(plant, section)
        if any(p[:3] == ("plant", section, name)[: len(p)] for p in scenario.source.overridden)
    ]


def coordinates(scenario: Scenario) -> list[Coordinate]:
    """What a draw consists of. Real parameters come first, where Sobol points are most even."""
    model, named = scenario.model, held(scenario)
    fixed = {own for name in named for own in model.groups.get(name, [name])}
    found = [Coordinate(PARAMETERS + n, "parameter") for n in model.parameters if n not in fixed]
    for name, block in model.blocks.items():
        if name not in fixed:
            found += _block_coordinates(scenario, name, block)
    return found


def count_corners(axes: list[Coordinate]) -> int:
    """How many corners the set has."""
    return 1 << sum(axis.kind in ("parameter", "gain") for axis in axes)


def draw(scenario: Scenario, axes: list[Coordinate], count: int, sampling: str) -> Array:
    """A row for each of `count` draws, and a column for each coordinate."""
    points = _sobol(len(axes), count, scenario.spec.seed)
    if sampling == "corners":
        signed = [i for i, axis in enumerate(axes) if axis.kind in ("parameter", "gain")]
        points[:, signed] = _corners(len(signed), count, scenario.spec.seed)
        points[:, [i for i, axis in enumerate(axes) if axis.kind == "size"]] = 1.0
    return from_cube(scenario, axes, points)


def from_cube(scenario: Scenario, axes: list[Coordinate], points: Array) -> Array:
    """The draws that rows of numbers in [0, 1] stand for."""
    values = np.empty_like(points)
    for k, axis in enumerate(axes):
        values[:, k] = _stretch(points[:, k], axis.kind, scenario)
    return values


def noise_seed(seed: int, number: int) -> int:
    """The seed of one draw."""
    return int(np.random.SeedSequence([seed, number]).generate_state(1)[0])


def plant_section(scenario: Scenario, values: Mapping[str, float], seed: int) -> dict[str, Any]:
    """What a scenario states under `plant` to meet this draw."""
    model, is_variation = scenario.model, isinstance(scenario.spec.plant, Variation)
    stated = (scenario.data.get("plant") or {}) if is_variation else {}
    parameters, blocks = dict(stated.get("parameters", {})), dict(stated.get("blocks", {}))
    parameters |= {n: values[PARAMETERS + n] for n in model.parameters if PARAMETERS + n in values}
    for place, (name, block) in enumerate(model.blocks.items()):
        axes = _block_coordinates(scenario, name, block)
        if axes[0].column in values:
            blocks.pop(name, None)
            if any(own := [values[axis.column] for axis in axes]):
                rng = np.random.default_rng([seed, place])
                blocks[name] = _delta(scenario, block, np.array(own), rng)
    return {"parameters": parameters, **({"blocks": blocks} if blocks else {})}


def _signals(scenario: Scenario, block: WeightedBlock) -> list[str]:
    return (scenario.spec.u if block.at == "inputs" else scenario.spec.y).names


def _block_coordinates(scenario: Scenario, name: str, block: WeightedBlock) -> list[Coordinate]:
    stem, signals = BLOCKS + name, _signals(scenario, block)
    if block.structure == "repeated_real":
        return [Coordinate(f"{stem}.gain", "parameter")]
    if block.structure == "repeated_complex" or len(signals) == 1:
        stems = [stem]
    elif block.structure == "diagonal" and len(signals) <= _MOST_NAMED_SIGNALS:
        stems = [f"{stem}.{signal}" for signal in signals]
    else:
        return [Coordinate(f"{stem}.size", "size")]
    return [Coordinate(f"{own}.{kind}", kind) for own in stems for kind in ("gain", "frequency")]


def _sobol(dimensions: int, count: int, seed: int) -> Array:
    from scipy.stats import qmc

    if not dimensions:
        return np.zeros((count, 0))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")
        even = qmc.Sobol(min(dimensions, qmc.Sobol.MAXDIM), rng=seed).random(count)
    # Sobol's tables end there, so further coordinates are plain random numbers.
    rest = np.random.default_rng(seed).random((count, dimensions - even.shape[1]))
    return np.hstack([even, rest])


def _corners(dimensions: int, count: int, seed: int) -> Array:
    """All corners in turn if there is room for them, and else an even choice without repeats."""
    if 1 << dimensions <= count:
        turns = itertools.cycle(itertools.product([0.0, 1.0], repeat=dimensions))
        return np.array(list(itertools.islice(turns, count))).reshape(count, dimensions)
    length = count
    while True:
        corners = np.round(_sobol(dimensions, length, seed))
        firsts = np.sort(np.unique(corners, axis=0, return_index=True)[1])
        if len(firsts) >= count:
            return np.asarray(corners[firsts[:count]])
        length *= 2


def _stretch(even: Array, kind: str, scenario: Scenario) -> Array:
    """From numbers that are even over [0, 1] to values of a coordinate."""
    if kind == "frequency":
        time = scenario.spec.time
        slowest, fastest = 4 / max(time.duration, time.sample), 4 / time.sample
        return np.asarray(slowest * (fastest / slowest) ** even)
    signed = even if kind == "size" else 2 * even - 1
    # The root spreads a complex Delta evenly over the area of the unit disc.
    return signed if kind == "parameter" else np.asarray(np.sign(signed) * np.sqrt(np.abs(signed)))


def _delta(
    scenario: Scenario, block: WeightedBlock, values: Array, rng: np.random.Generator
) -> dict[str, Any]:
    """Sections gain * (w - s) / (w + s) by Tustin's rule: stable, and of size |gain| throughout."""
    if block.structure == "repeated_real":
        return {"D": [values.tolist()]}
    if len(values) > 1:
        gains, frequencies = values[0::2], values[1::2]
    else:
        size = len(_signals(scenario, block))
        gains = _stretch(rng.random(size), "gain", scenario)
        gains = gains / np.abs(gains).max() * values[0]
        frequencies = _stretch(rng.random(size), "frequency", scenario)
    half = frequencies * scenario.spec.time.sample / 2
    poles = (1 - half) / (1 + half)
    root = np.sqrt(1 - poles**2)
    A, B, C, D = map(np.diag, (poles, root, gains * root, -gains * poles))
    if block.structure == "full" and len(gains) > 1:
        left, right = _rotation(len(gains), rng), _rotation(len(gains), rng)
        B, C, D = B @ right, left @ C, left @ D @ right
    return {"A": A.tolist(), "B": B.tolist(), "C": C.tolist(), "D": D.tolist()}


def _rotation(size: int, rng: np.random.Generator) -> Array:
    """An orthogonal matrix, with none more likely than another."""
    Q, R = np.linalg.qr(rng.standard_normal((size, size)))
    return np.asarray(Q * [math.copysign(1.0, entry) for entry in np.diag(R)])
