"""Figures of a run, drawn from plain numbers and texts.

Nothing here imports SciPy, pandas, `plants` or `controllers`. So a process that draws need only
import matplotlib, and can do that while the command is still loading its scenario.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
