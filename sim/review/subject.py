"""The controller under review, at the point where its loop would rest."""

from functools import cached_property

from ...controllers.law import at_rest, linear_law
from ...plants.discrete import Lti
from ..scenario.scenario import Scenario


class Subject:
    """What every topic starts from."""

    def __init__(self, scenario: Scenario, name: str) -> None:
        self.scenario, self.name = scenario, name
        self.stack = scenario.stacks[name]
        self.stack.reset()

    @cached_property
    def law(self) -> Lti:
        """The stack's linear law there. Raises NoLinearLawError, with the reason."""
        parts, goals = self.stack.parts, self.stack.goals
        if parts.target is not None:
            parts.target.solve(at_rest(parts, goals))
        return linear_law(parts, goals)
