"""The terms whose sum is fitted to one output, and their simpler and richer neighbours.

Times are counted in sample intervals from the first row.
"""

import math
from dataclasses import dataclass, replace

START = -1  # the source of terms for the unknown past: a unit step at time 0
SHORTEST_LAG = 0.05


@dataclass(frozen=True)
class UnitChannel:
    """A unit-gain channel from the input numbered `source`.

    `shape` is (delay,), (delay, log T) or (delay, log T, b). T is the sum of the lags, and the
    balance b = 4 lag1 lag2 / T^2 is 1 for equal lags, where the lags themselves are singular.
    """

    source: int
    integrator: bool
    shape: tuple[float, ...]

    @property
    def delay(self) -> float:
        return self.shape[0]

    @property
    def lags(self) -> tuple[float, ...]:
        if len(self.shape) < 3:
            return tuple(map(math.exp, self.shape[1:]))
        half, split = math.exp(self.shape[1]) / 2, math.sqrt(max(1 - self.shape[2], 0))
        return half * (1 + split), half * (1 - split)

    @property
    def is_static(self) -> bool:
        return not (self.integrator or self.lags)

    @property
    def size(self) -> int:
        """The number of parameters, with the gain. A drift has no other."""
        return 1 if self.source == START and self.integrator else 1 + len(self.shape)


Terms = tuple[UnitChannel, ...]


def swap(terms: Terms, index: int, *new: UnitChannel) -> Terms:
    return (*terms[:index], *new, *terms[index + 1 :])


def make_term(
    source: int, delay: float, lags: tuple[float, ...], integrator: bool = False
) -> UnitChannel:
    shape = [delay]
    if lags:
        shape.append(math.log(sum(lags)))
    if len(lags) == 2:
        shape.append(4 * lags[0] * lags[1] / sum(lags) ** 2)
    return UnitChannel(source, integrator, tuple(shape))


DRIFT = make_term(START, 0, (), integrator=True)


def richer(term: UnitChannel, duration: float) -> list[UnitChannel]:
    """Terms with one more parameter and much the same response."""
    source, delay, lags = term.source, term.delay, term.lags
    if source == START or len(lags) == 2:
        return []
    if term.integrator and lags:
        return [make_term(source, delay, (2 * duration, lags[0]))]
    if lags:
        extra = min(max(delay / 2, lags[0] / 10), lags[0] / 2)
        return [make_term(source, delay - extra, (lags[0] - extra / 3, extra))]
    extra = max(delay / 2, 0.5)
    lagged = make_term(source, delay - extra, (extra,), term.integrator)
    return [lagged, make_term(source, delay, (2 * duration,))] if term.integrator else [lagged]


def simpler(term: UnitChannel, duration: float) -> list[UnitChannel]:
    """Terms with fewer parameters that may do as well."""
    source, delay, lags = term.source, term.delay, term.lags
    options = []
    if lags and not term.integrator and lags[0] > duration / 10:
        options.append(make_term(source, delay, lags[1:], integrator=True))
    if len(lags) == 2:
        options.append(make_term(source, delay + 0.7 * lags[1], (lags[0] + 0.3 * lags[1],)))
    elif lags and term.integrator:
        options.append(replace(term, shape=(delay + lags[0],)))
    elif lags and lags[0] < 3 and source != START:
        # Without a lag the data give only the interval that holds the delay, so take its middle.
        options.append(replace(term, shape=(math.floor(delay + 0.7 * lags[0]) + 0.5,)))
    return options
