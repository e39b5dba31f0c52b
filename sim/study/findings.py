"""What a study found: how each controller fared, and which has the best worst case."""

import math

import pandas as pd

from ..results.findings import Finding, Level
from .statistics import METRICS
from .study import Study
from .wording import CALM, amount

_OUTLYING = 20  # times the 95th percentile
_TROUBLES = {
    "diverged": "diverges",
    "failed": "cannot finish",
    "cycling": "cycles",
    "broke_limit": "breaks an output limit",
}


def findings_of(study: Study) -> list[Finding]:
    """Each controller's troubles, then the verdict."""
    return [*_outcomes(study), *_verdict(study)]


def troubles_of(study: Study) -> dict[str, str]:
    """For each controller, the worst way in which a run of it ended. Empty if all were calm."""
    seen, troubles = _seen(study), {}
    for name in study.controllers:
        own = seen[seen["controller"] == name]
        states = {*own["status"], *["cycling"] * bool(own["cycling"].any())}
        verbs = (f"{verb} in at least one run" for key, verb in _TROUBLES.items() if key in states)
        troubles[name] = next(verbs, "")
    return troubles


def worst_runs(study: Study) -> pd.DataFrame:
    """Each controller's own row on the worst plant found for it."""
    return study.worst[study.worst["controller"] == study.worst["worst_for"]]


def _outcomes(study: Study) -> list[Finding]:
    findings, found = [], worst_runs(study).set_index("controller")
    for row in study.statistics.to_dict(orient="records"):
        name, runs = row["controller"], row["runs"]
        troubles = [f"{verb} in {round(row[k] * runs)}" for k, verb in _TROUBLES.items() if row[k]]
        is_unsafe = row["diverged"] or row["failed"] or row["cycling"]
        if troubles:
            listed = " and ".join(filter(None, [", ".join(troubles[:-1]), troubles[-1]]))
            level: Level = "fail" if is_unsafe else "warn"
            findings.append(Finding(level, name, f"{listed} of {runs} runs.", _why(study, name)))
        else:
            text = f"does not cycle, diverge or break a limit in any of {runs} runs."
            findings.append(Finding("pass", name, text))
        if name in found.index and not is_unsafe and (state := state_of(found.loc[name])) != CALM:
            findings.append(Finding("fail", name, f"{state} on the worst plant found."))
        if not is_unsafe:
            findings += _outlier(study, name, row["input_travel.p95"])
    return findings


def _why(study: Study, name: str) -> str:
    """How to see what stopped a run, if a plant's or a part's own code did."""
    failed = study.runs[(study.runs["controller"] == name) & (study.runs["status"] == "failed")]
    if failed.empty:
        return ""
    run = failed["run"].iloc[0]
    return f"To see why, run the scenario that this writes: mpcsim compare FOLDER --replay {run}"


def _outlier(study: Study, name: str, usual: float) -> list[Finding]:
    """A loop that blows up slowly may end before it counts as cycling or as diverged."""
    seen = _seen(study)
    own = seen[(seen["controller"] == name) & (seen["status"] == "finished") & ~seen["cycling"]]
    if not 0 < _OUTLYING * usual < own["input_travel"].max():
        return []
    row = own.iloc[own["input_travel"].argmax()]
    text = (
        f"moves its inputs {row['input_travel'] / usual:.0f} times as far in run {row['run']} as "
        "at the 95th percentile, and may be unstable there."
    )
    return [Finding("warn", name, text, "Replay that run with a longer duration.")]


def _seen(study: Study) -> pd.DataFrame:
    return pd.concat([study.runs, *filter(len, [study.nominal, study.worst])])


def state_of(row: pd.Series) -> str:
    """How one run ended, in words."""
    return _TROUBLES.get(row["status"], "cycles" if row["cycling"] else CALM)


def _verdict(study: Study) -> list[Finding]:
    """What the controller with the best worst case buys, and what it costs."""
    metric, title = study.metric, METRICS[study.metric]
    seen = _seen(study)
    worst = seen.groupby("controller", sort=False)[metric].max().sort_values(kind="stable")
    if len(worst) < 2 or math.isinf(worst.iloc[0]) or math.isclose(*worst.iloc[[0, -1]]):
        return []
    best, rivals = worst.index[0], worst.index[1:4]

    def against(values: pd.Series) -> str:
        others = ", ".join(f"{amount(values[name])} for {name}" for name in rivals)
        return f"{amount(values[best])}, against {others}"

    text = f"has the least {title} in the worst case seen: {against(worst)}."
    if len(study.nominal):
        nominal = study.nominal.set_index("controller")
        # Where the main metric ties, the price shows in another.
        prices = [m for m in (metric, "economic_cost") if nominal[m].round(9).nunique() > 1]
        if prices:
            price = prices[0]
            text += f" On the nominal plant its {METRICS[price]} is {against(nominal[price])}."
    cycles = seen.groupby("controller")["cycling"].any()
    if cycles[best] and not cycles.all():
        text += f" But it can cycle, which {', '.join(cycles.index[~cycles])} never did."
    return [Finding("note", best, text)]
