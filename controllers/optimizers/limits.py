"""How the optimizers price output limits that are to hold whenever they can."""

import numpy as np

from ...plants.arrays import Array, Mask

_PENALTY = 1e5  # on a scaled violation of the last rank, beside a largest weight of 1
_RANK_STEP, _ALL_RANKS = 100.0, 1e4


def firm_softness(ranks: Array, limited: Mask) -> Array:
    """The scaled softness of each output: each better rank is stiffer."""
    distinct = np.unique(ranks[limited])
    step = min(_RANK_STEP, _ALL_RANKS ** (1 / max(len(distinct) - 1, 1)))
    worse_ranks = (distinct[None, :] > ranks[:, None]).sum(axis=1)
    return np.asarray(1 / (_PENALTY * step**worse_ranks))
