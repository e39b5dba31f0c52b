"""The block of a report in which a run's trends can be explored."""

from typing import Any

import pandas as pd

from ...figures.runs import Run, runs_of
from ...results.highlights import signals_that_matter
from ...results.plans import sample_plans
from ...results.result import Result
from ...scenario.spec import ScenarioFile
from .block import Explorer
from .plans import plan_data
from .signals import signal_data

_TREND_BYTES = 9_000_000  # a third more in the page, as base64
_PLAN_BYTES = 2_000_000
_OPENING_SIGNALS = 4
_MOST_EVENTS_OF_A_KIND = 200
_MOST_SIGNALS_OF_AN_EVENT = 4


def explorer_of(result: Result) -> Explorer:
    """The view of a run. It opens on the signals that matter."""
    spec, runs, plans = result.scenario.spec, runs_of(result), sample_plans(result)
    signals = signal_data(result.scenario, runs, _TREND_BYTES)
    places = {signal["name"]: k for k, signal in enumerate(signals)}
    return Explorer(
        {
            "sample": spec.time.sample,
            "unit": spec.time.unit,
            "end": max(max(len(run.rows) for run in runs) - 1, 1),
            "controllers": [_controller(run) for run in runs],
            "signals": signals,
            "opening": [places[name] for name in signals_that_matter(result, _OPENING_SIGNALS)],
            "marks": sorted({timed.tick for timed in result.scenario.timeline.events}),
            "plans": plan_data(spec, [plans.get(run.name, {}) for run in runs], _PLAN_BYTES),
            **_events(result, places),
        }
    )


def _controller(run: Run) -> dict[str, Any]:
    stopped = "" if run.finished else run.metrics["status"]
    return {"name": run.name, "colour": run.colour, "stopped": stopped}


def _events(result: Result, places: dict[str, int]) -> dict[str, Any]:
    """An event that several controllers have stands once. Many of one kind crowd out no other."""
    spec = result.scenario.spec
    same = result.events.groupby(["time", "until", "kind", "signal", "message"], sort=False)
    merged: pd.DataFrame = same["controller"].agg(list).reset_index()
    kept = merged.sort_values("time", kind="stable").groupby("kind").head(_MOST_EVENTS_OF_A_KIND)
    events = [
        {
            "tick": round(event.time / spec.time.sample),
            "until": round(event.until / spec.time.sample),
            "who": ", ".join(event.controller) * (len(event.controller) < len(result.metrics)),
            "what": ": ".join(filter(None, [event.kind.replace("_", " "), event.signal])),
            "message": event.message,
            "signals": [places[name] for name in _signals_in(spec, event.signal)],
        }
        for event in kept.itertuples()
    ]
    return {"events": events, "eventsLeftOut": len(merged) - len(kept)}


def _signals_in(spec: ScenarioFile, text: str) -> list[str]:
    """An event names a signal, a whole vector, or several signals."""
    names = [
        group.names[position]
        for name in ([text] if text in spec.y or text in spec.v else text.split(", "))
        for group in (spec.y, spec.v)
        if name in group
        for position in group.select(name)
    ]
    return names[:_MOST_SIGNALS_OF_AN_EVENT]
