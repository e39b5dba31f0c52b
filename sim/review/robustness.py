"""How wrong may the model be: the structured singular value."""

from .subject import Subject
from .topic import Topic


def robustness_topic(subject: Subject) -> Topic | None:
    """None where it does not apply."""
    return None
