"""The review of every controller in a scenario, the most telling checks first."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from ...controllers import deadline
from ...controllers.robustness.loop import Robustness
from ...controllers.solvers.threads import one_thread
from ...controllers.targets.basis import listed
from ...plants.external import ExternalDynamics
from .. import forking
from ..results.findings import Finding, number
from ..results.progress import Progress
from ..scenario.code import python_sections
from ..scenario.loader import ScenarioLike, load
from ..scenario.scenario import Scenario
from . import TIME_LIMIT
from .biases import bias_topic
from .cycling import cycling_topic
from .economics import economics_topic
from .estimation import estimation_topic
from .external import on_model, without_plant
from .offsets import offset_topic
from .remedies import OverBudgetError, damping_remedy, offset_remedy, robust_remedy
from .robustness import robustness_topic
from .stability import stability_topic
from .structure import conditioning_topic, horizon_topic
from .subject import Subject
from .tolerances import tolerance_topic
from .topic import TRIED, TRIED_ON_MU, TRIED_ON_OFFSET, MuCurves, Topic
from .trials import trial_topic
from .verdict import UNFINISHED, Review

PendingReview = Callable[[Progress | None], Review]
"""Waits for a review that is under way, or does it now."""

_TOPICS: dict[str, Callable[[Subject], Topic | None]] = {
    "cycling": cycling_topic,
    "stability": stability_topic,
    "trials": trial_topic,
    "horizon": horizon_topic,
    "offset": offset_topic,
    "robustness": robustness_topic,
    "biases": bias_topic,
    "economics": economics_topic,
    "tolerances": tolerance_topic,
    "conditioning": conditioning_topic,
    "estimation": estimation_topic,
}
# These only put into words what is known by then, so they need no time of their own.
_SUMMING_UP = ("cycling", "stability", "trials")
_REMEDIES = {TRIED: damping_remedy, TRIED_ON_OFFSET: offset_remedy, TRIED_ON_MU: robust_remedy}
_NAMES = {
    "robustness": "mu",
    "biases": "the bias margin",
    "economics": "the costs",
    "tolerances": "the gain tolerance",
    "conditioning": "the collinear gains",
    "estimation": "the estimator",
    "offset": "the offset",
    "horizon": "the horizon",
}
_NICENESS = 5  # so that the simulation keeps a core to itself, and its solve times mean something
_UNTRIED = "There was no time to try a remedy. Raise --time-limit."
_PAGE_BUDGET = 6000.0  # for the search for one remedy, in periods of a small controller
_UNSOUGHT = "To search for a remedy, run mpcsim check or mpcsim tune."


def check(
    scenario: ScenarioLike, *, time_limit: float = TIME_LIMIT, progress: Progress | None = None
) -> Review:
    """Review each controller, by analysis and by short trial runs.

    What is not done within `time_limit` seconds is `unfinished`. `progress` is called with the
    steps done and their total.
    """
    if not time_limit > 0:
        raise ValueError(f"time_limit must be above 0 seconds, but is {time_limit}")
    return review_of(load(scenario), time_limit, progress)


def review_of(
    scenario: Scenario, time_limit: float = TIME_LIMIT, progress: Progress | None = None
) -> Review:
    """Never raises: what cannot be reviewed is a finding, and the review then does not pass."""
    return _review(scenario, time_limit, False, _counting(scenario, progress))


@contextmanager
def reviewing(scenario: Scenario, time_limit: float = TIME_LIMIT) -> Iterator[PendingReview]:
    """Start the review for a page on other cores, while the caller makes the rest of the page."""

    def job(tick: forking.Tick) -> Review:
        return _review(scenario, time_limit, True, lambda _: tick())

    with suppress(Exception):  # a controller that cannot be designed is for the review to report
        _ = scenario.stacks  # a saved result's are made now, and not in each worker
    with forking.started([job], min(_cores(scenario) - 1, 1), niceness=_NICENESS) as batch:
        yield lambda progress: batch.results(_counting(scenario, progress))[0]


def _review(
    scenario: Scenario, time_limit: float, for_page: bool, progress: Callable[[int], None]
) -> Review:
    if isinstance(scenario.spec.plant, ExternalDynamics):
        return without_plant(_review(on_model(scenario), time_limit, for_page, progress))
    names, cores = list(scenario.spec.controllers), _cores(scenario)
    # All groups start at once, so that no controller's time has run out before its turn.
    count = min(len(names), 2 * cores) if cores > 1 else 1
    jobs = [partial(_topics, scenario, names[k::count], time_limit, for_page) for k in range(count)]
    with forking.started(jobs, count - 1) as batch:
        topics = {name: own for group in batch.results(progress) for name, own in group.items()}
    return Review(scenario.name, {name: topics[name] for name in names})


def _cores(scenario: Scenario) -> int:
    """A user's code may hold what a fork cannot share, such as a connection or its own threads."""
    return 1 if any(python_sections(scenario.data)) else forking.cores()


def _counting(scenario: Scenario, progress: Progress | None) -> Callable[[int], None]:
    """Tell `progress` of each step by its number."""
    reviews = (_ControllerReview(Subject(scenario, name)) for name in scenario.spec.controllers)
    total = sum(1 for review in reviews for _ in review.steps())
    return lambda done: None if progress is None else progress(done, total)


def _topics(
    scenario: Scenario, names: Sequence[str], time_limit: float, for_page: bool, tick: forking.Tick
) -> dict[str, list[Topic]]:
    """Review some of the controllers, which take each step in turn."""
    loops: list[Robustness] = []
    budget = _PAGE_BUDGET if for_page else math.inf
    reviews = [_ControllerReview(Subject(scenario, name, loops), budget=budget) for name in names]
    with one_thread(), np.errstate(all="ignore"):
        with deadline.time_limit(time_limit):
            for step in chain.from_iterable(zip(*(r.steps() for r in reviews), strict=True)):
                step()
                tick()
        topics = {review.name: review.topics(time_limit) for review in reviews}
        for topic in chain.from_iterable(topics.values()) if for_page else ():
            _ = [detail.sweeps for detail in topic.details if isinstance(detail, MuCurves)]
    return topics


def topics_of(subject: Subject, only: Collection[str] | None = None) -> list[Topic]:
    """One controller's review, with no time limit, and without the search for remedies.

    `only` names the topics that are wanted. The trials are then not run, unless it names them.
    """
    review = _ControllerReview(subject, only)
    with one_thread(), np.errstate(all="ignore"):
        for step in review.steps():
            step()
    return review.topics(math.inf)


class _ControllerReview:
    """One controller's steps, and what they have found or left undone.

    `budget` is that of the search for each remedy. Without one, no remedy is offered.
    """

    def __init__(
        self, subject: Subject, only: Collection[str] | None = None, budget: float | None = None
    ) -> None:
        self.name, self._subject, self._budget = subject.name, subject, budget
        self._keys = list(_TOPICS) if only is None else sorted(only, key=list(_TOPICS).index)
        self._found: dict[str, Topic | None] = {}
        self._errors: dict[str, Exception] = {}
        self._late: list[str] = []
        self._remedies = dict.fromkeys(_REMEDIES, "")

    def steps(self) -> Iterator[Callable[[], None]]:
        """As many for every controller, so that all take each step in turn."""
        subject, has_trials = self._subject, "trials" in self._keys
        yield self._step("the poles", lambda: subject.modes)
        if has_trials:
            yield self._step("the trials", lambda: subject.trials.run_own())
            yield self._step("the trials", lambda: subject.trials.run())
        for key in self._keys:
            if key not in _SUMMING_UP:
                yield self._step(key, lambda key=key: self._review(key))
        if has_trials:
            yield self._step("the trials", lambda: subject.trials.run_corners(subject.lacks_poles))
        yield self._sum_up

    def topics(self, time_limit: float) -> list[Topic]:
        """In the order in which they are shown."""
        topics = [self._worded(topic) for key in _TOPICS if (topic := self._found.get(key))]
        if self._errors or self._late:
            topics.append(_unfinished(self._errors, list(dict.fromkeys(self._late)), time_limit))
        return topics

    def _step(self, key: str, work: Callable[..., object]) -> Callable[[], None]:
        def step() -> None:
            with self._guarded(key):
                deadline.check_time()
                work()

        return step

    @contextmanager
    def _guarded(self, key: str) -> Iterator[None]:
        # Any error is caught, since a run's results are saved together with its review.
        try:
            yield
        except deadline.OutOfTimeError:
            self._late.append(key)
        except Exception as error:
            self._errors.setdefault(key, error)

    def _review(self, key: str) -> None:
        self._found[key] = _TOPICS[key](self._subject)

    def _sum_up(self) -> None:
        for key in self._keys:
            if key in _SUMMING_UP and (key == "trials" or self._subject.has_poles):
                with self._guarded(key):
                    self._review(key)
        wanted = {f.remedy for topic in self._found.values() if topic for f in topic.findings}
        for mark, remedy in _REMEDIES.items():
            if self._budget is not None and any(mark in text for text in wanted):
                # The verdict stands without a remedy, so the review is not unfinished for it.
                try:
                    self._remedies[mark] = remedy(self._subject, self._budget)
                except OverBudgetError:
                    self._remedies[mark] = _UNSOUGHT
                except deadline.OutOfTimeError:
                    self._remedies[mark] = _UNTRIED
                except Exception as error:
                    self._remedies[mark] = f"The search for a remedy broke down: {error}"

    def _worded(self, topic: Topic) -> Topic:
        """Findings stand under the controller's name, so each starts with what it is about."""
        findings = []
        for finding in topic.findings:
            if not finding.subject.endswith(":"):
                text = f"it {finding.text}" if finding.subject == self.name else finding.text
                finding = replace(finding, subject=f"{topic.title}:", text=text)
            for mark, remedy in self._remedies.items():
                finding = replace(finding, remedy=finding.remedy.replace(mark, remedy))
            findings.append(finding)
        return replace(topic, findings=findings)


def _unfinished(errors: dict[str, Exception], late: list[str], time_limit: float) -> Topic:
    reasons = {key: str(error) or type(error).__name__ for key, error in errors.items()}
    remedy = "Look for extreme numbers in the model. A simulation may still tell."
    findings = []
    for reason in dict.fromkeys(reasons.values()):
        keys = listed([key for key in reasons if reasons[key] == reason])
        text = f"the review of {keys} broke down: {reason}"
        findings.append(Finding("warn", "Unfinished:", text, remedy))
    if late:
        names = ", ".join(_NAMES.get(key, key) for key in late)
        text = f"{number(time_limit)} s left no time to finish {names}."
        findings.append(Finding("warn", "Unfinished:", text, "Raise --time-limit."))
    return Topic(UNFINISHED, "Unfinished", findings, data=reasons | dict.fromkeys(late, "no time"))
