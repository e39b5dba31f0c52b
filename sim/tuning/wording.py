"""An outcome in words."""

import math
from collections.abc import Iterator

from ...controllers.targets.basis import listed
from ...plants.external import ExternalDynamics
from ..results.findings import Finding, number
from ..scenario.scenario import Scenario
from ..study import draws
from ..study.wording import amount
from .field import Candidate, Tier
from .objective import METRICS
from .outcome import Outcome
from .space import Space

_NARROW = "Narrow the uncertainty with a plant test"
_NOTABLE, _MUCH = 0.05, 1.25  # a share of a score, and a multiple of one


def caveats(scenario: Scenario) -> Iterator[Finding]:
    """What the scenario gives a search no means to judge."""
    spec = scenario.spec
    if isinstance(spec.plant, ExternalDynamics):
        text = "The runs are on the scenario's own plant, and the review is of the model."
        yield Finding("note", "", text)
    elif not draws.coordinates(scenario):
        text = "No uncertainty is drawn, so the tunings are for the scenario's own plant alone."
        remedy = "State an uncertainty, or they may be too fast for the real plant."
        yield Finding(
            "note" if spec.uncertainty else "warn", "", text, remedy * (not spec.uncertainty)
        )
    if not spec.is_noisy:
        text = "The scenario has no noise, so the tunings may pass much of it on to the inputs."
        yield Finding("note", "", text, "Give the outputs their noise.")
    if any(event.tuning for event in spec.events):
        yield Finding("note", "", "The weights that events set stay as they are.")


def findings_of(name: str, outcome: Outcome, space: Space) -> Iterator[Finding]:
    """The verdict, then the warnings that `check` has for the chosen tuning."""
    subject, has_knobs = f"{name}:", bool(space.size)
    if not outcome.is_met:
        yield Finding("fail", subject, *_why_not(outcome, has_knobs))
        return
    field, chosen = outcome.field, outcome.chosen
    if chosen is field.stated:
        why = (
            "no better tuning was found" if has_knobs else "it has no setting that is free to tune"
        )
        yield Finding("pass", subject, f"{why}, so it stays as it is.")
    else:
        yield _gain(subject, outcome)
        yield from _prices(subject, outcome, space)
    if outcome.on_fresh(chosen)["cycling"] or field.worst(chosen)["cycling"]:
        text = "the loop cycles on some plant, and the search found no tuning that never does."
        yield Finding("warn", subject, text, f"{_NARROW}, or lower --max-travel.")
    for topic, _, text in chosen.findings:
        if topic in chosen.warned:  # the others are of the model, whatever the tuning
            yield Finding("warn", subject, f"check warns of it. {text}")


def verdict(candidate: Candidate) -> str:
    """That of the review, or empty if it has had none."""
    if not candidate.depth:
        return ""
    return "fail" if candidate.failure else "warn" if candidate.findings else "pass"


def _gain(subject: str, outcome: Outcome) -> Finding:
    field, metric = outcome.field, outcome.field.objective.metric
    before, after = (outcome.on_fresh(each) for each in (field.stated, outcome.chosen))
    old, new = before[metric], after[metric]
    text = f"the worst {METRICS[metric]} goes from {amount(old)} to {amount(new)}"
    if 0 < old < math.inf and metric != "economic_cost":
        text += f" ({100 * (new / old - 1):+.0f} %)"
    if metric != "input_travel":
        travels = (amount(each["input_travel"], 3) for each in (before, after))
        text += ", and the worst input travel from {} to {}".format(*travels)
    if field.stated.failure:
        return Finding("pass", subject, f"{text}. It failed check, and now passes.")
    if new > old and field.rank(field.stated)[0] == Tier.NOTHING:
        found = (amount(field.worst(each)[metric]) for each in (field.stated, outcome.chosen))
        text += ". The gain is on the worst plants that the search found: {} to {}.".format(*found)
        return Finding("warn", subject, text)
    return Finding("pass", subject, f"{text}.")


def _prices(subject: str, outcome: Outcome, space: Space) -> Iterator[Finding]:
    """What the gain hides."""
    field, chosen, metric = outcome.field, outcome.chosen, outcome.field.objective.metric
    found, after = field.worst(chosen), outcome.on_fresh(chosen)
    harsher = [
        f"the {METRICS[name]} is {amount(found[name], 3)}"
        for name in dict.fromkeys((metric, "input_travel"))
        if found[name] > after[name] + _NOTABLE * abs(after[name])
    ]
    if harsher:
        text = f"on the worst plants that the search found, {' and '.join(harsher)}."
        yield Finding("note", subject, text)
    old, new = outcome.on_fresh(field.stated)["limit_violation"], after["limit_violation"]
    if new > _MUCH * old:
        text = f"the worst limit violation rises from {amount(old, 3)} to {amount(new, 3)}."
        yield Finding("warn", subject, text, "Lower --max-travel, or tune for limit_violation.")
    values = space.values(chosen.point).items()
    if soft := [str(k.signal) for k, v in values if k.key[-1] == "softness" and v and not k.stated]:
        text = f"the limits of {listed(soft)} were firm, and are now soft."
        yield Finding("warn", subject, text, "To keep them firm, add --pin softness.")
    is_free = field.objective.is_tracking and field.objective.max_travel == math.inf
    if is_free and outcome.favours_idling:
        text = "the slowest tuning does best, so the scenario may give it nothing to do."
        yield Finding("warn", subject, text, "Add a setpoint change or an upset, and tune again.")


def _why_not(outcome: Outcome, has_knobs: bool) -> tuple[str, str]:
    """The text and the remedy."""
    field, nearest = outcome.field, outcome.chosen
    none = "no tuning that was tried" if has_knobs else "it has no setting to tune, and never"
    if field.rank(nearest)[0] < Tier.REJECTED:
        travel = (outcome.on_fresh(nearest) or field.worst(nearest))["input_travel"]
        if travel == math.inf:
            return "the best tuning diverges on a fresh plant.", f"{_NARROW}, or raise --effort."
        text = f"{none} keeps the input travel within {number(field.objective.max_travel)}"
        return f"{text}. The least was {number(travel, 3)}.", "Raise --max-travel."

    def least_mu(kind: str) -> float:
        return min((c.mu[kind] for c in field.candidates if kind in c.mu), default=math.nan)

    stability, performance = least_mu("stability"), least_mu("performance")
    if (singular := least_mu("singular")) >= 1:
        text = (
            f"no tuning can pass. The steady gains turn singular at {_share(singular)} of the "
            "uncertainty, and beyond that no loop without offset is stable. The best tuning that "
            f"was tried is proved stable for {_share(stability)} of it."
        )
        return text, f"{_NARROW}, give an output a range for its setpoint, or try robust_lp."
    text = f"{none} passes check."
    if field.stated.failure:
        text += (
            f" As stated, it fails on {field.stated.failure[0].lower()}{field.stated.failure[1:]}"
        )
    elif nearest.failure:
        text += f" {nearest.failure}"
    else:
        text = f"{none} is stable on every plant."
    remedy = f"{_NARROW}, or see what mpcsim check advises."
    if stability >= 1:
        return (
            f"{text} The best is proved stable for {_share(stability)} of the uncertainty.",
            remedy,
        )
    if performance >= 1:
        text += f" The best is proved to meet {_share(performance)} of the uncertainty and weight."
        return text, f"{_NARROW}, or lower the performance weight."
    if (share := outcome.simulated_share) < 1:
        return (
            f"{text} In simulation, one settled on {100 * share:.0f} % of the uncertainty.",
            remedy,
        )
    return text, "See what mpcsim check advises."


def _share(mu: float) -> str:
    """Rounded down, since it is a promise."""
    return f"{math.floor(100 / mu + 1e-6)} %"
