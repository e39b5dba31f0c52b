"""The words of --skip, --before and --known, as the arguments of `fit_step_test`."""

import math
from collections.abc import Sequence

from ...plants.fitting.knowledge import FACTS
from ...plants.fitting.record import listed
from ..scenario.errors import ScenarioError
from .data import StepTest


def stretches(words: Sequence[str], test: StepTest) -> list[tuple[float, float]]:
    """From FROM:TO."""
    pairs = []
    for word in words:
        start, _, end = word.partition(":")
        if not (pair := (_number(start), _number(end)))[0] <= pair[1]:
            raise ScenarioError(f"--skip: expected two times, as in 620:690, but found {word!r}.")
        if not ((test.time >= pair[0]) & (test.time <= pair[1])).any():
            unit = test.time_unit or "the unit of the data"
            raise ScenarioError(f"--skip: no row lies within {word}. Times are in {unit}.")
        pairs.append(pair)
    return pairs


def levels(words: Sequence[str], test: StepTest) -> dict[str, float]:
    """From NAME=VALUE."""
    names, found = _names(test, "inputs", "disturbances"), {}
    for word in words:
        name, _, value = (part.strip() for part in word.rpartition("="))
        if name not in names or not math.isfinite(_number(value)):
            raise ScenarioError(
                f"--before: expected NAME=VALUE, with a number for one of {listed(names)}, but "
                f"found {word!r}."
            )
        found[names[name]] = _number(value)
    return found


def facts(words: Sequence[str], test: StepTest) -> dict[str, dict[str, list[str]]]:
    """From OUTPUT/INPUT=FACT. The names may hold slashes themselves."""
    outputs, sources = _names(test, "outputs"), _names(test, "inputs", "disturbances")
    channels = {f"{y}/{u}": (outputs[y], sources[u]) for y in outputs for u in sources}
    found: dict[str, dict[str, list[str]]] = {}
    for word in words:
        channel, _, fact = (part.strip() for part in word.rpartition("="))
        if channel not in channels or fact not in FACTS:
            raise ScenarioError(
                f"--known: expected OUTPUT/INPUT=FACT, as in '{next(iter(channels))}=positive', "
                f"but found {word!r}. The facts are {listed(FACTS)}."
            )
        output, source = channels[channel]
        stated = found.setdefault(output, {}).setdefault(source, [])
        stated.append(fact)
        if len(set(stated) - {"settles"}) > 1:
            raise ScenarioError(f"--known: {listed(stated)} contradict each other for {channel!r}.")
    return found


def _names(test: StepTest, *roles: str) -> dict[str, str]:
    """A signal goes by its name, and by the word that chose it, such as its column's number."""
    names = {each.name: each.name for each in test.of(*roles)}
    return names | {each.word: each.name for each in test.of(*roles) if each.word not in names}


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return math.nan
