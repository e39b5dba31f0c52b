"""Hand tasks to an engine, and answers to the journal. What that holds is not done again."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from typing import Any, TypeVar

from ..results.progress import Progress
from .job import Engine, Task
from .journal import RunJournal

_Asked = TypeVar("_Asked")
_Reply = TypeVar("_Reply")
_Found = TypeVar("_Found")


class Dispatcher:
    """It tells `progress` of the tasks done and their total."""

    def __init__(self, journal: RunJournal, engine: Engine, progress: Progress | None) -> None:
        self.journal, self._engine = journal, engine
        self._progress = progress or (lambda done, total: None)
        self._done = self._total = self._expected = 0

    def expect(self, more: int) -> None:
        """Count on about so many more tasks, since a search cannot say how many it will need."""
        self._expected = self._total + more

    def complete(self, tasks: Sequence[Task]) -> None:
        """See to it that the journal has their answers."""
        missing = {key: task for task in tasks if (key := task.key) not in self.journal}
        self._total += len(tasks)
        self._done += len(tasks) - len(missing)
        self._tell_progress()
        if missing:
            with closing(self._engine(missing.values())) as answers:
                for answer in answers:
                    self.journal.add(answer)
                    self._done += 1
                    self._tell_progress()

    def answers(self, tasks: Sequence[Task]) -> list[list[dict[str, Any]]]:
        """The rows of each."""
        self.complete(tasks)
        return [self.journal.rows(task.key) for task in tasks]

    def _tell_progress(self) -> None:
        self._progress(self._done, max(self._total, self._expected))


def run_together(
    searches: Sequence[Generator[list[_Asked], list[_Reply], _Found]],
    reply: Callable[[list[_Asked]], list[_Reply]],
) -> list[_Found]:
    """Finish all searches, with what they ask in each round replied to in one call."""
    found: dict[int, _Found] = {}
    replies: dict[int, list[_Reply]] = {place: [] for place in range(len(searches))}
    while replies:
        asked = {}
        for place, own in replies.items():
            try:
                asked[place] = searches[place].send(own) if own else next(searches[place])
            except StopIteration as end:
                found[place] = end.value
        stream = iter(reply([each for own in asked.values() for each in own]))
        replies = {place: [next(stream) for _ in own] for place, own in asked.items()}
    return [found[place] for place in range(len(searches))]
