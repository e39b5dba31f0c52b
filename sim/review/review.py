"""The review of every controller in a scenario."""

from ..scenario.loader import ScenarioLike, load
from .estimation import estimation_topic
from .robustness import robustness_topic
from .subject import Subject
from .topic import Topic

_TOPICS = (robustness_topic, estimation_topic)


def check(scenario: ScenarioLike) -> dict[str, list[Topic]]:
    """Review each controller without simulating it."""
    loaded = load(scenario)
    subjects = [Subject(loaded, name) for name in loaded.stacks]
    return {s.name: [t for topic in _TOPICS if (t := topic(s))] for s in subjects}
