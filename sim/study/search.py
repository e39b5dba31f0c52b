"""A search of the real parameters for the plant that is worst for a controller.

It is a compass search within [-1, 1]: it needs no gradient, which a loop with limits lacks, and
its trials run side by side. What it finds is a lower bound on the worst case.
"""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from .draws import PARAMETERS
from .job import Job

STARTS = 3
"""How many of the worst draws a search starts from."""

_FIRST_STEP, _LAST_STEP = 2.0, 1 / 32  # the first reaches both faces from anywhere
_MOST_ROUNDS, _MOST_DIRECTIONS = 24, 32
_REAL_GAIN = 1e-6

Search = Generator[list[Job], list[float], tuple[float, Job]]
"""Yields trials, is sent their scores, and returns the highest score with its job."""


def climb(job: Job, score: float) -> Search:
    """Raise the score from this job on. Its noise and its weighted blocks stay as they are."""
    columns = [name for name in job.values if name.startswith(PARAMETERS)]
    step, rng = _FIRST_STEP, np.random.default_rng(0)
    for _ in range(_MOST_ROUNDS):
        if step < _LAST_STEP or math.isinf(score) or not columns:
            break
        moves = [
            move
            for direction in _directions(columns, rng)
            for sign in (-1, 1)
            if (move := _stepped(job, direction, sign * step))
        ]
        scores = yield [_moved(job, move) for move in moves]
        ranked = sorted(zip(scores, moves, strict=True), key=lambda trial: trial[0])
        gains = [trial for trial in ranked if trial[0] > score + _REAL_GAIN * abs(score)]
        if not gains:
            step /= 2
            continue
        score, best = gains[-1]
        # All the moves that helped, at once: this crosses to a far corner in one round.
        together = {name: value for _, move in gains for name, value in move.items()}
        if together != best:
            (joint,) = yield [_moved(job, together)]
            score, best = (joint, together) if joint > score else (score, best)
        job = _moved(job, best)
    return score, job


def usual_trials(columns: list[str]) -> int:
    """About how many runs one search takes: each step is tried both ways in each direction."""
    steps = round(math.log2(_FIRST_STEP / _LAST_STEP)) + 1
    return 2 * steps * min(sum(name.startswith(PARAMETERS) for name in columns), _MOST_DIRECTIONS)


def _directions(columns: list[str], rng: np.random.Generator) -> list[dict[str, float]]:
    """Each parameter alone. If there are many, random groups of them, each with random signs."""
    if len(columns) <= _MOST_DIRECTIONS:
        return [{name: 1.0} for name in columns]
    groups = np.array_split(rng.permutation(len(columns)), _MOST_DIRECTIONS)
    signs = rng.choice([-1.0, 1.0], len(columns)).tolist()
    return [{columns[k]: signs[k] for k in group} for group in groups]


def _stepped(job: Job, direction: dict[str, float], step: float) -> dict[str, float]:
    """The values that such a step changes."""
    values = {n: min(max(job.values[n] + way * step, -1.0), 1.0) for n, way in direction.items()}
    return {name: value for name, value in values.items() if value != job.values[name]}


def _moved(job: Job, move: dict[str, float]) -> Job:
    return replace(job, values=job.values | move)
