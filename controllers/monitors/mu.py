"""The `mu` monitor."""

from typing import Literal

from ..parts import Monitor, MonitorSettings, Parts


class Mu(MonitorSettings):
    """Checks robust stability."""

    type: Literal["mu"] = "mu"

    def build(self, parts: Parts) -> Monitor:
        raise NotImplementedError
