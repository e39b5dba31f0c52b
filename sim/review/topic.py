"""One part of a controller's review."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..report.content import Block, Finding


@dataclass(frozen=True)
class Topic:
    """Verdicts, the tables and plots behind them, and the same figures for programs."""

    key: str
    """Its name in JSON."""
    title: str
    findings: Sequence[Finding]
    details: Sequence[Block] = ()
    data: Mapping[str, Any] = field(default_factory=dict)
