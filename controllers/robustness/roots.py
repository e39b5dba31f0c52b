"""A root of one function of one number. scipy.optimize takes longer to import than most margins."""

from collections.abc import Callable

_MOST_STEPS = 60


def root_between(f: Callable[[float], float], a: float, b: float, tolerance: float) -> float:
    """Where f changes sign between a and b, to a relative tolerance, by Chandrupatla's method."""
    f_a, f_b, share = f(a), f(b), 0.5
    if f_a * f_b > 0:
        raise ValueError(f"f must change sign from {a} to {b}")
    for _ in range(_MOST_STEPS):
        # a is the newest point, b lies across the root, and c is the one that was dropped.
        x = a + share * (b - a)
        if ((f_x := f(x)) > 0) == (f_a > 0):
            c, f_c = a, f_a
        else:
            c, f_c, b, f_b = b, f_b, a, f_a
        a, f_a = x, f_x
        close = tolerance * max(abs(a), abs(b))
        if f_a == 0 or f_b == 0 or abs(b - a) <= close:
            break
        along, up, share = (a - b) / (c - b), (f_a - f_b) / (f_c - f_b), 0.5
        if up**2 < along and (1 - up) ** 2 < 1 - along:  # an inverse parabola is then monotone
            share = f_a / (f_b - f_a) * f_c / (f_b - f_c)
            share += (c - a) / (b - a) * f_a / (f_c - f_a) * f_b / (f_c - f_b)
        least = close / (2 * abs(b - a))
        share = min(max(share, least), 1 - least)
    return a if abs(f_a) < abs(f_b) else b
