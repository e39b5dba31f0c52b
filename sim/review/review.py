"""The review of every controller in a scenario."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...controllers.solvers.threads import one_thread
from ..results.findings import Finding
from ..scenario.loader import ScenarioLike, load
from ..scenario.scenario import Scenario
from .biases import bias_topic
from .cycling import cycling_topic
from .economics import economics_topic
from .estimation import estimation_topic
from .robustness import robustness_topic
from .stability import stability_topic
from .structure import conditioning_topic, horizon_topic
from .subject import Subject
from .tolerances import tolerance_topic
from .topic import Topic
from .verdict import UNFINISHED, Review

_TOPICS: dict[str, Callable[[Subject], Topic | None]] = {
    "cycling": cycling_topic,
    "stability": stability_topic,
    "robustness": robustness_topic,
    "biases": bias_topic,
    "economics": economics_topic,
    "tolerances": tolerance_topic,
    "conditioning": conditioning_topic,
    "horizon": horizon_topic,
    "estimation": estimation_topic,
}


def check(scenario: ScenarioLike) -> Review:
    """Review each controller without simulating it."""
    return review_of(load(scenario))


def review_of(scenario: Scenario) -> Review:
    """Never raises: what cannot be reviewed is a finding, and the review then does not pass."""
    with one_thread(), np.errstate(all="ignore"):
        return Review(scenario.name, {n: _topics(scenario, n) for n in scenario.spec.controllers})


def _topics(scenario: Scenario, name: str) -> list[Topic]:
    # Any error is caught, since a run's results are saved together with its review.
    try:
        subject = Subject(scenario, name)
    except Exception as error:
        return [_unfinished({"the operating points": error})]
    topics, errors = [], {}
    for key, review in _TOPICS.items():
        try:
            if topic := review(subject):
                topics.append(_headed(topic, name))
        except Exception as error:
            errors[key] = error
    return [*topics, _unfinished(errors)] if errors else topics


def _headed(topic: Topic, controller: str) -> Topic:
    """Findings stand under the controller's name, so each starts with what it is about."""
    findings = [
        finding
        if finding.subject.endswith(":")
        else replace(
            finding,
            subject=f"{topic.title}:",
            text=f"it {finding.text}" if finding.subject == controller else finding.text,
        )
        for finding in topic.findings
    ]
    return replace(topic, findings=findings)


def _unfinished(errors: dict[str, Exception]) -> Topic:
    reasons = {key: str(error) or type(error).__name__ for key, error in errors.items()}
    remedy = "Look for extreme numbers in the model. A simulation may still tell."
    findings = [
        Finding("warn", "Unfinished:", f"the review of {key} broke down: {reason}", remedy)
        for key, reason in reasons.items()
    ]
    return Topic(UNFINISHED, "Unfinished", findings, data=reasons)
