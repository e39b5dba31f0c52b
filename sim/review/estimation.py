"""What a reduced-order estimator gives up."""

from .subject import Subject
from .topic import Topic


def estimation_topic(subject: Subject) -> Topic | None:
    """None where it does not apply."""
    return None
