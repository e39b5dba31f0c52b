"""What every kind of model tells about the members of its uncertainty set.

The parameters are cut out of the model. The cut reads q signals s, and writes w = V s back:

    s = through w + read u,        y = G u + write w.

G is the model, and V (w x q) is zero for the model itself. `z` is an array of F points.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from ..arrays import Array, ComplexArray, Indices


class Ports(NamedTuple):
    """How the cut joins the model, at one point z."""

    through: ComplexArray
    read: ComplexArray
    write: ComplexArray


class Directions(NamedTuple):
    """The part left diag(values[owners]) right of V. Shapes: (F, w, r), (F, r, q) and (r,)."""

    left: ComplexArray
    right: ComplexArray
    owners: Indices


class Enclosure(NamedTuple):
    """Every V of a box of parameters is `directions`, plus K entries at (`writes`, `reads`).

    Each entry is within `slack` (F, K) of the convex hull of its `points` (F, K, any). That set
    turns with the frequency about as `axes` (F, K) does.
    """

    directions: Directions
    writes: Indices
    reads: Indices
    points: ComplexArray
    slack: Array
    axes: ComplexArray


class Members(ABC):
    """The members at one period. A vector of values follows the order of `names`."""

    names: list[str]
    """The parameters that act between the inputs and the outputs."""
    shape: tuple[int, int]
    """That of V."""
    is_linear: bool
    """Whether `directions` is all of V."""
    least: Array
    most: Array
    """The values beyond which a lag or a dead time would come too near to zero."""

    def longest_delay(self, low: Array, high: Array) -> float:
        """The longest dead time of an uncertain channel, for values from `low` to `high`."""
        return 0.0

    @abstractmethod
    def ports(self, z: complex) -> Ports:
        """The model's side of the cut."""

    @abstractmethod
    def change(self, values: Array, z: ComplexArray) -> ComplexArray:
        """V of one member, exactly: shape (F, w, q)."""

    @abstractmethod
    def slopes(self, values: Array, z: complex, weights: ComplexArray) -> ComplexArray:
        """About how sum(weights * V) changes with each value. It only guides searches."""

    @abstractmethod
    def directions(self, z: ComplexArray) -> Directions:
        """V for all values, if it is linear in them."""

    @abstractmethod
    def enclose(self, low: Array, high: Array) -> Callable[[ComplexArray], Enclosure]:
        """The map from z to a set that holds V for all values from `low` to `high`."""
