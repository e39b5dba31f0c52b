"""A synthetic plant, and its exact step responses. Signals are of size 1, and times in samples."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

# Every square part of this is well conditioned, so no set of active limits needs huge moves.
_GAINS = np.array([[0.5, 1, 1], [1, 0.5, -1], [1, -1, 0.5]])
INTERACTION = [1.0, 0.3]
DOUBT = 0.15
FIR_PERIODS = 10


@dataclass(frozen=True)
class Plant:
    """Each channel is gain (jump + (1 - jump) / (lag s + 1)), or gain / s, after a dead time.

    Channels are by output and source. The sources are the inputs, and then the disturbances.
    """

    kind: str
    period: int
    inputs: int
    gains: np.ndarray
    lags: np.ndarray
    delays: np.ndarray
    """By source."""
    jumps: np.ndarray
    """By output."""
    levels: np.ndarray
    """Which outputs integrate."""
    doubts: np.ndarray
    """By parameter, output and source: the share by which the gain may be wrong."""

    @property
    def outputs(self):
        return len(self.gains)

    def steps(self, samples):
        """The step responses at samples 0, 1, ...: (samples, outputs, sources)."""
        time = np.arange(samples, dtype=float)[:, None, None]
        jumps = self.jumps[:, None]
        # Outputs are read before the inputs move. A discrete one with D is late as a whole.
        has_d = (jumps * self.gains)[:, self.delays == 0].any(axis=1, keepdims=True)
        since = time - self.delays - has_d * (self.kind == "discrete")
        arrived = (since >= 0) & (time > 0)
        lagged = 1 - (1 - jumps) * np.exp(-np.maximum(since, 0) / self.lags)
        if self.kind == "fir":  # Cut off, and stretched to end at the gain.
            last = 1 - (1 - jumps) * np.exp((self.delays - FIR_PERIODS * self.period) / self.lags)
            lagged = np.minimum(lagged / last, 1.0)
        return self.gains * arrived * np.where(self.levels[:, None], since, lagged)

    def doubtful_steps(self, samples):
        """What each parameter adds to them. Those of matrices change C, and leave D."""
        steps = self.steps(samples)
        if self.kind in ("continuous", "discrete"):
            steps = steps - (steps != 0) * self.gains * self.jumps[:, None]
        return self.doubts[:, None] * steps

    def respond(self, drives):
        """The outputs at each sample, from rest, for the sources at each sample."""
        steps, moves = self.steps(len(drives)), np.diff(drives, axis=0, prepend=0.0)
        outputs = np.zeros((len(drives), self.outputs))
        for output, source in zip(*self.gains.nonzero(), strict=True):
            outputs[:, output] += np.convolve(steps[:, output, source], moves[:, source])[
                : len(drives)
            ]
        return outputs


def draw_plant(options, random):
    """Lags differ by output and dead times by input, so no part has an inverse response."""
    kind, period = options["model"], options["period"]
    if kind == "paper_machine":
        return _paper_machine(options, random)
    p, m = _size(options, random)

    def near_one(*shape):
        return np.reshape([random.uniform(0.92, 1.08) for _ in range(np.prod(shape))], shape)

    def signs(count):
        return np.array(random.choices([-1, 1], k=count))

    gains = _GAINS[random.sample(range(3), p)][:, random.sample(range(3), m)]
    columns = [gains * np.outer(signs(p), signs(m))]
    if options["wide_input"]:
        columns.append(np.eye(p)[:, -1:] * signs(1))
    m += options["wide_input"]
    gains = np.hstack([*columns, 0.6 * signs(p)[:, None]]) * near_one(p, m + 1)
    lags = period * np.array([[random.uniform(1.6, 2.6)] for _ in range(p)]) * near_one(p, m + 1)
    levels = (np.arange(p) == 0) & options["integrator"]
    gains[levels] *= 0.3 / period
    delays, jumps = np.zeros(m + 1), np.zeros(p)
    if options["dead_time"]:
        choices = [1, 2] if kind == "discrete" else [1, 1.25, 2]
        delays[:] = [random.choice(choices), *random.choices([0, *choices], k=m)]
    jumps[-1] = 0.5 * options["feedthrough"]
    doubts = np.zeros((p, p, m + 1))
    for output in range(p):
        # The channels of a level share one state, so they can only change together.
        doubts[output, output, slice(None) if levels[output] else output % m] = DOUBT
    return Plant(kind, period, m, gains, lags, period * delays, jumps, levels, doubts)


def _size(options, random):
    """The outputs, and the inputs but for a wide one."""
    ranked, mixed = options["ranks"] != "none", options["goals"] == "some of each"
    least = 2 if ranked or mixed or (options["integrator"] and options["feedthrough"]) else 1
    sizes = {
        "square": [(1, 1), (2, 2), (2, 2), (3, 3)],
        "more inputs": [(1, 2), (2, 3)],
        "more outputs": [(2, 1), (3, 2)],
    }
    return random.choice([size for size in sizes[options["shape"]] if size[0] >= least])


def _paper_machine(options, random):
    period, lanes = options["period"], 3
    mixing = linalg.toeplitz([*INTERACTION, 0]) * random.choice([-1, 1]) * random.uniform(0.8, 1.2)
    gains = np.hstack([mixing, np.eye(lanes)])
    is_input = np.arange(2 * lanes) < lanes
    return Plant(
        "paper_machine",
        period,
        lanes,
        gains,
        lags=np.full(gains.shape, period * random.uniform(1.6, 2.6)),
        delays=is_input * period * options["dead_time"] * random.choice([1, 1.25, 2]),
        jumps=np.zeros(lanes),
        levels=np.zeros(lanes, bool),
        doubts=np.broadcast_to(DOUBT * is_input, (1, *gains.shape)),
    )
