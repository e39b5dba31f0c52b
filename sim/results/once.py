"""What is worked out from a result, kept for as long as the result is."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

from .result import Result

T = TypeVar("T")


def once_per_result(work: Callable[[Result], T]) -> Callable[[Result], T]:
    """The terminal, the page and the figures all ask. An answer must not refer to its result."""
    answers: WeakKeyDictionary[Result, T] = WeakKeyDictionary()

    @wraps(work)
    def remembered(result: Result) -> T:
        if result not in answers:
            answers[result] = work(result)
        return answers[result]

    return remembered
