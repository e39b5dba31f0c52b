"""The view as a block of a report, with its scripts."""

from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

_SCRIPTS = ("numbers.js", "series.js", "chart.js", "rows.js", "controls.js", "main.js")


@dataclass(frozen=True)
class Explorer:
    """`data` goes into the page as JSON. Its times are ticks, and it refers to things by place."""

    data: dict[str, Any]

    @property
    def scripts(self) -> list[str]:
        """plotly.js, and then our files as one module."""
        own = [(Path(__file__).parent / name).read_text(encoding="utf-8") for name in _SCRIPTS]
        return [_plotly_script(), "\n".join(own)]


def _plotly_script() -> str:
    """From the installed package's files, since importing it is slow."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("The report needs plotly. Run: pip install plotly", name="plotly")
    script = Path(package.origin).parent / "package_data" / "plotly.min.js"
    return script.read_text(encoding="utf-8")
