"""Examine a range of cases: python -m tests.pairs 0:2000 --workers 4"""

import argparse
import sys
from collections import Counter
from pathlib import Path

from joblib import Parallel, delayed
from ruamel.yaml import YAML

from .case import draw_case
from .properties import PROPERTIES, examine
from .scenario import draw_units, write


def case_numbers(text):
    first, _, stop = text.partition(":")
    return range(int(first), int(stop or int(first) + 1))


def outcome(number):
    try:
        return examine(number)
    except Exception as error:  # One case that crashes must not hide the others.
        return {"raised": [f"{type(error).__name__}: {' '.join(str(error).split())}"]}


def save(number, path, plain):
    case, yaml = draw_case(number), YAML()
    yaml.default_flow_style, yaml.width = None, 100
    scenario = write(case, draw_units(case, plain))
    yaml.dump(scenario | {"description": str(case.options)}, path)


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m tests.pairs", description=__doc__)
    parser.add_argument("cases", nargs="+", type=case_numbers, help="N, or FIRST:STOP")
    parser.add_argument("--workers", type=int, default=1, help="the number of processes")
    parser.add_argument("--yaml", type=Path, help="write the one case to this file instead")
    parser.add_argument("--plain", action="store_true", help="write it without its units")
    given = parser.parse_args(arguments)
    numbers = [number for cases in given.cases for number in cases]
    if given.yaml:
        if len(numbers) != 1:
            parser.error("--yaml takes one case")
        save(numbers[0], given.yaml, given.plain)
        return 0

    applied, failed, bad = Counter(), Counter(), 0
    outcomes = Parallel(given.workers, return_as="generator")(map(delayed(outcome), numbers))
    for number, failures in zip(numbers, outcomes, strict=True):
        applied.update(failures.keys())
        bad += any(failures.values())
        for name, messages in failures.items():
            if messages:
                failed[name] += 1
                print(f"{number} {name}: {messages[0]}", flush=True)
    print(f"\n{'property':40}{'applied':>8}{'failed':>8}")
    for name in dict.fromkeys([*(holds.__name__ for holds in PROPERTIES), *applied]):
        print(f"{name:40}{applied[name]:8}{failed[name]:8}")
    print(f"{bad} of {len(numbers)} cases failed")
    return int(bad > 0)


if __name__ == "__main__":
    sys.exit(main())
