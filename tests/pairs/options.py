"""The options of a scenario, the values that cannot meet, and the choice of them for case N."""

from functools import cache
from itertools import combinations, product
from math import prod
from random import Random

NO_YES = (False, True)

OPTIONS = {
    "event": (
        *("none", "setpoint", "far setpoint", "setpoint removed", "ramp", "disturbance"),
        *("unmeasured", "offset", "output limit", "input limit", "limit removed", "costs"),
        *("manual", "service", "sensor", "valve", "parameters", "limit ramp", "tuning"),
    ),
    "model": ("transfer", "fir", "continuous", "discrete", "paper_machine"),
    "optimizer": ("qp", "peak", "robust peak", "direct", "modal", "pid"),
    "linear_cost": NO_YES,
    "feedthrough": NO_YES,
    "integrator": NO_YES,
    "dead_time": NO_YES,
    "shape": ("square", "more inputs", "more outputs"),
    "wide_input": NO_YES,
    "estimator": ("kalman", "bias", "reduced_order"),
    "target": ("none", "lp", "robust_lp", "setpoints_first"),
    "costs": NO_YES,
    "slow_target": NO_YES,
    "goals": ("setpoints", "zones", "both", "some of each"),
    "start": ("at rest", "within reach", "on a limit"),
    "ranks": ("none", "no conflict", "limits conflict", "setpoints conflict"),
    "softness": NO_YES,
    "preview": (False, "setpoints", "disturbances", True, "limits"),
    "response_time": NO_YES,
    "period": (1, 2),
    "blocking": ("none", "count", "blocks"),
    "terminal": NO_YES,
    "move_weight": (0.03, 0.2, 1.0),
    "input_weights": NO_YES,
    "move_limits": ("none", "max_move", "up and down", "max_difference"),
    "constraint": NO_YES,
    "units": ("small", "large", "mixed"),
    "nominal": NO_YES,
    "corners": NO_YES,  # makes the qp a robust_qp
}

# Values of a case beyond the first ones are equally likely, but for these, which have most to test.
FAVOURED = {"optimizer": ("qp", "qp", "qp"), "target": ("none", "none", "lp")}

# Faults that need more than a pair of values. The first cases have these, and any others.
_QP = {"optimizer": "qp", "softness": False, "integrator": False, "estimator": "kalman"}
_PLAIN = _QP | {"shape": "square", "wide_input": False, "ranks": "none", "input_weights": False}
_LP = _PLAIN | {"target": "lp", "costs": False}
_EAGER = {"move_weight": 0.03, "blocking": "none", "feedthrough": False}
_CONFLICT = {"target": "none", "ranks": "limits conflict", "softness": False, "integrator": False}
TRAPS = [
    _LP | _EAGER | {"goals": "zones", "start": "at rest", "slow_target": False},
    _LP | {"goals": "both", "start": "on a limit", "preview": True, "event": "setpoint"},
    _LP | {"slow_target": True, "start": "at rest", "preview": True, "event": "setpoint"},
    _PLAIN | {"target": "none", "goals": "both", "event": "far setpoint"},
    _QP | _CONFLICT | {"wide_input": True},
    _QP | {"target": "none", "ranks": "setpoints conflict"},
    _CONFLICT | {"optimizer": "peak"},
]

# The first cases take these where no other value covers more, since they run soonest.
_QUICK = {"optimizer": "qp", "estimator": "bias", "corners": False}


def but(option, *values):
    """All other values of an option."""
    return {option: [value for value in OPTIONS[option] if value not in values]}


# Each row: a reason, and two sets of values. No value of one goes with a value of the other.
INCOMPATIBLE = [
    (
        "a paper machine is square, and its lanes share a lag, their limits and their rank",
        {"model": ["paper_machine"]},
        {"feedthrough": [True], "integrator": [True], "wide_input": [True]}
        | {"goals": ["some of each"]}
        | but("shape", "square")
        | but("ranks", "none"),
    ),
    (
        "only the paper machine has a vector of inputs here",
        {"move_limits": ["max_difference"]},
        but("model", "paper_machine"),
    ),
    (
        "only peak has a choice of cost",
        {"linear_cost": [True]},
        but("optimizer", "peak", "robust peak"),
    ),
    (
        "robust peak cannot use the gain of a paper machine, and says so",
        {"model": ["paper_machine"]},
        {"optimizer": ["robust peak"]},
    ),
    ("continuous matrices have no dead time", {"model": ["continuous"]}, {"dead_time": [True]}),
    (
        "these need a target",
        {"target": ["none"]},
        {"optimizer": ["direct"], "costs": [True], "slow_target": [True], "event": ["costs"]},
    ),
    (
        "these optimizers make no plan",
        {"optimizer": ["direct", "modal", "pid"]},
        {"softness": [True], "input_weights": [True], "response_time": [True], "event": ["tuning"]}
        | but("preview", False)
        | but("blocking", "none"),
    ),
    (
        "modal needs a stable model, and direct only stops a level where it is",
        {"optimizer": ["direct", "modal"]},
        {"integrator": [True]},
    ),
    (
        "pid has a loop for each output here, all tuned alike, and clips neighbours one by one",
        {"optimizer": ["pid"]},
        {"integrator": [True], "move_limits": ["max_difference"], "wide_input": [True]}
        | but("shape", "square"),
    ),
    (
        "only qp has these",
        but("optimizer", "qp"),
        {"terminal": [True], "blocking": ["blocks"], "corners": [True]},
    ),
    (
        "these need a setpoint",
        {"goals": ["zones"]},
        {"event": ["setpoint", "far setpoint", "setpoint removed"]},
    ),
    (
        "these need output limits",
        {"goals": ["setpoints"]},
        {"softness": [True], "ranks": ["limits conflict"], "event": ["limit ramp"]},
    ),
    (
        "a conflict needs two goals of one kind",
        {"ranks": ["setpoints conflict"]},
        {"goals": ["zones", "some of each"]},
    ),
    (
        "a conflict starts on a limit",
        {"ranks": ["limits conflict", "setpoints conflict"]},
        but("start", "on a limit"),
    ),
]


def _each(values):
    return [(option, value) for option in values for value in values[option]]


_CLASHES = {value: set() for value in _each(OPTIONS)}
for _, _one, _other in INCOMPATIBLE:
    for _a, _b in product(_each(_one), _each(_other)):
        _CLASHES[_a].add(_b)
        _CLASHES[_b].add(_a)


def _narrowed(left, option, value):
    """The values that are left once this one is chosen, or None if some option has none."""
    left, changed = left | {option: [value]}, [option]
    while changed:
        name = changed.pop()
        for other, out in set.intersection(*(_CLASHES[name, kept] for kept in left[name])):
            if out in left[other]:
                left[other] = [kept for kept in left[other] if kept != out]
                if not left[other]:
                    return None
                changed.append(other)
    return left


def _completed(left, preferred):
    """A value of every option. `preferred(option, left)` sorts an option's values."""
    option = next((name for name in left if len(left[name]) > 1), None)
    if option is None:
        return {name: values[0] for name, values in left.items()}
    for value in preferred(option, left):
        if (rest := _narrowed(left, option, value)) and (found := _completed(rest, preferred)):
            return found
    return None


def _left_with(values):
    left = OPTIONS
    for option, value in values:
        left = _narrowed(left, option, value) if left and value in left[option] else None
    return left


def pairs_in(choice):
    return set(combinations(choice.items(), 2))


def compatible_pairs():
    """All pairs of values but those that INCOMPATIBLE rules out, itself or through a third."""
    pairs = combinations(_each(OPTIONS), 2)
    return [(a, b) for a, b in pairs if a[0] != b[0] and _left_with((a, b))]


@cache
def covering():
    """The choices of the first cases. Each greedily takes pairs that no earlier one has."""
    pairs, random, choices = compatible_pairs(), Random(0), []
    missing = {*pairs, *(pair[::-1] for pair in pairs)}

    def most_new_pairs(option, left):
        chosen = [(name, values[0]) for name, values in left.items() if len(values) == 1]
        values = random.sample(left[option], len(left[option]))
        values.sort(key=lambda value: value != _QUICK.get(option))
        return sorted(values, key=lambda v: -sum(((option, v), c) in missing for c in chosen))

    # The pairs that leave least choice go first, and the others then fit in beside them.
    pairs.sort(key=lambda pair: prod(map(len, _left_with(pair).values())))
    for values in [*(tuple(trap.items()) for trap in TRAPS), *pairs]:
        if len(choices) < len(TRAPS) or values in missing:
            choices.append(_completed(_left_with(values), most_new_pairs))
            missing -= {way for new in pairs_in(choices[-1]) for way in (new, new[::-1])}
    return choices


def choose(number):
    """The options of a case: those of `covering`, and from there on at random."""
    if number < len(covering()):
        return covering()[number]

    def shuffled(option, left):
        values = [*OPTIONS[option], *FAVOURED.get(option, ())]
        Random(f"{number} {option}").shuffle(values)
        return [value for value in values if value in left[option]]

    return _completed(OPTIONS, shuffled)
