"""The `margins` monitor."""

from typing import Literal

from ..parts import Monitor, MonitorSettings, Parts


class Margins(MonitorSettings):
    """Watches how near the target is to a change of its active set."""

    type: Literal["margins"] = "margins"

    def build(self, parts: Parts) -> Monitor:
        raise NotImplementedError
