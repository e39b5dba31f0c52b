"""Array types, and the check that turns a user's array-like into one."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def as_array(
    name: str, value: ArrayLike, shape: tuple[int | None, ...], *, allow_infinite: bool = False
) -> Array:
    """Return a float copy of `value` with the given shape, in which None means any length.

    Missing leading axes are added, so a number passes as a 1 x 1 matrix and a list as one row.
    """
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=float, order="C", ndmin=len(shape))
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold real numbers, in rows of equal length") from None
    if array.ndim != len(shape) or any(
        wanted not in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
    ):
        wanted_text = " x ".join("any" if size is None else str(size) for size in shape)
        found_text = " x ".join(map(str, array.shape))
        raise ValueError(f"{name} must have shape {wanted_text}, but has shape {found_text}")
    if np.isnan(array).any() or not (allow_infinite or np.isfinite(array).all()):
        raise ValueError(f"{name} must hold finite numbers, but holds NaN or infinity")
    return array


def real_array(given: Any) -> Array | None:
    """A flat array of floats, if it can be one. A negative number's root comes as complex."""
    try:
        array = np.array(given)
    except ValueError:  # numbers and vectors side by side
        parts = [real_array(part) for part in given]
        real = [part for part in parts if part is not None]
        return np.concatenate(real) if len(real) == len(parts) else None
    return array.astype(float, copy=False).ravel() if array.dtype.kind in "fiu" else None


def all_true(mask: Mask) -> bool:
    """As `mask.all()`, at a tenth of its overhead. It is for what runs every period."""
    return False not in mask.tobytes()


def in_order(lower: Array, values: Array, upper: Array) -> bool:
    """Whether lower <= values <= upper throughout, which with NaN it is not."""
    return all_true(lower <= values) and all_true(values <= upper)


def length(vector: Array) -> float:
    """The Euclidean norm. For a loop's signals, which are mostly few, this beats NumPy's."""
    return math.hypot(*vector.tolist())


def selectors(*sizes: int) -> list[Array]:
    """The matrices that pick each part out of a vector made of parts of these sizes.

    Applying a formula to them, instead of to numbers, yields the formula's matrix.
    """
    return np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
