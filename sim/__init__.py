"""Scenario files, the event loop, results and the command line."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .importing.draft import import_model
    from .results.folder import open_result
    from .results.result import Result
    from .results.runner import run
    from .review.review import check
    from .review.verdict import Review
    from .scenario.errors import ScenarioError
    from .scenario.loader import load
    from .scenario.scenario import Scenario
    from .study.compare import compare
    from .study.folder import open_study
    from .study.study import Study
    from .tuning.tune import tune
    from .tuning.tuning import Tuning

__all__ = [
    "Result",
    "Review",
    "Scenario",
    "ScenarioError",
    "Study",
    "Tuning",
    "check",
    "compare",
    "import_model",
    "load",
    "open_result",
    "open_study",
    "run",
    "tune",
]

# Each name is imported on first use, so that `mpcsim --help` loads no numerical library.
_HOMES = {
    "Result": ".results.result",
    "Review": ".review.verdict",
    "Scenario": ".scenario.scenario",
    "ScenarioError": ".scenario.errors",
    "Study": ".study.study",
    "Tuning": ".tuning.tuning",
    "check": ".review.review",
    "compare": ".study.compare",
    "import_model": ".importing.draft",
    "load": ".scenario.loader",
    "open_result": ".results.folder",
    "open_study": ".study.folder",
    "run": ".results.runner",
    "tune": ".tuning.tune",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
