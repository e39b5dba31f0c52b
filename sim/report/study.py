"""The report on a study."""

from collections.abc import Sequence

from ..figures.plot import Plot
from ..results.findings import Table, number
from ..results.ranking import Ranking
from ..study.draws import PARAMETERS
from ..study.findings import findings_of, state_of, troubles_of, worst_runs
from ..study.statistics import METRICS, drawn_columns, metrics_in, telling
from ..study.study import Study
from ..study.wording import amount, coordinate, estimate, percent
from .content import Answer, Block, Group, Report, Section, scenario_listing
from .sweep import sweep_sections
from .verdict import verdict

_MOST_PARAMETERS = 12
_MOST_INFLUENCES = 3


def study_report(study: Study, plots: Sequence[Plot]) -> Report:
    """Everything about a study, the answer first."""
    replay = "Any run of runs.csv becomes a scenario with: mpcsim compare FOLDER --replay RUN"
    sections = [
        *_sections(study, {plot.name: plot for plot in plots}, metrics_in(study.runs)),
        Section("Scenario", [replay, scenario_listing(study.scenario.data)]),
    ]
    return Report(
        study.scenario.name, study.scenario.spec.description, [s for s in sections if s.blocks]
    )


def terminal_sections(study: Study) -> list[Section]:
    """The same, with the differences and the parameters for the main metric alone."""
    first, *others = _sections(study, {}, [study.metric])
    return [Section(study.scenario.name, first.blocks), *others]


def _sections(study: Study, plots: dict[str, Plot], metrics: list[str]) -> list[Section]:
    if study.swept:
        return sweep_sections(study, list(plots.values()), worst_runs(study))

    def figures(name: str) -> list[Plot]:
        return [plot for key, plot in plots.items() if key.startswith(name)]

    def folded(title: str, blocks: list[Block]) -> list[Block]:
        return [Group(title, blocks, folded=True)] if plots and blocks else blocks

    differences = folded("The differences in every metric", _differences(study, metrics))
    influences = folded("The parameters behind every metric", _influences(study, metrics))
    return [
        Section("Outcome", [*_outcome(study), *study.record.notes, _shares(study)]),
        Section("Metrics", [*_spread(study), *figures("spread")]),
        Section("Worst plants found", _worst(study)),
        Section("Paired differences", [*figures("pairs"), *differences]),
        Section("What matters most", [*figures("parameters"), *influences]),
        Section("Trajectories", figures("bands")),
    ]


def _outcome(study: Study) -> list[Block]:
    """The answer, which ends with the worst case, and then each controller's troubles."""
    troubles, table = troubles_of(study), study.statistics.set_index("controller")
    sound = table.loc[[name for name, trouble in troubles.items() if not trouble]]
    # Most of an economic cost is that of the operating point, so near ties cannot be told.
    metrics = [metric for metric in metrics_in(study.runs) if metric != "economic_cost"]
    ranked = {f"median {METRICS[each]}": Ranking.of(sound[f"{each}.median"]) for each in metrics}
    findings = findings_of(study)
    worst_case = [f"{each.subject} {each.text}" for each in findings if each.level == "note"]
    answer = Answer([*verdict(troubles, ranked), *worst_case])
    return [answer, *(each for each in findings if each.level != "note")]


def _shares(study: Study) -> Table:
    table = study.statistics
    titles = {"cycling": "cycle", "diverged": "diverge", "broke_limit": "break a limit"}
    titles |= {"failed": "fail"} if table["failed"].any() else {}
    rows = [
        [row["controller"], *(percent(row[key]) for key in titles)] for _, row in table.iterrows()
    ]
    return Table(["share of runs that", *titles.values()], rows)


def _spread(study: Study) -> list[Block]:
    nominal, rows = study.nominal.set_index("controller"), []
    for metric in metrics_in(study.runs):
        for place, row in study.statistics.iterrows():
            values = [row[f"{metric}.{name}"] for name in ("median", "p95", "worst")]
            values = [nominal.at[row["controller"], metric], *values] if len(nominal) else values
            rows.append([METRICS[metric] * (place == 0), row["controller"], *map(amount, values)])
    header = ["", "controller", *["nominal"] * bool(len(nominal)), "median", "95th pct", "worst"]
    blocks: list[Block] = [Table(header, rows, text_columns=2)]
    if (study.runs["status"] != "finished").any():
        blocks.append("A run that diverged or failed counts as ∞ in every metric.")
    return blocks


def _worst(study: Study) -> list[Block]:
    found, title = worst_runs(study), METRICS[study.metric]
    if not len(found):
        return []
    columns = [name for name in drawn_columns(found) if name.startswith(PARAMETERS)]
    there = study.worst.set_index(["controller", "worst_for"])[study.metric]
    rows = [[title, *map(amount, found[study.metric])]]
    rows += [
        [f"  with {name}", *(amount(there[name, owner]) for owner in found["controller"])]
        for name in study.controllers
        if len(found) > 1
    ]
    rows.append(["the loop", *(state_of(row) for _, row in found.iterrows())])
    rows += [
        [coordinate(name), *(number(value, 3) for value in found[name])]
        for name in columns[:_MOST_PARAMETERS]
    ]
    rows.append(["replay with", *(f"run-{run}.yaml" for run in found["run"])])
    how = "The search moved the real parameters from the worst draws, and kept their noise"
    how += " and weighted blocks." if len(columns) < len(drawn_columns(found)) else "."
    if not columns:
        how = "There is no real parameter to search, so these are the worst of the draws."
    caveat = f"{how} This is the worst found: a worse plant may exist."
    return [caveat, Table(["worst plant for", *found["controller"]], rows)]


def _differences(study: Study, metrics: list[str]) -> list[Block]:
    if not len(study.differences):
        return []
    blocks: list[Block] = [
        "The mean difference on the same plant and noise, and under it the median. A negative one "
        "favours the controller named first, which is better or worse in the shares of runs shown."
    ]
    if study.record.options.sampling == "corners":
        blocks.append("Corners are no random sample, so the intervals are only a guide.")
    rows = []
    for metric in metrics:
        own = study.differences[study.differences["metric"] == metric]
        for place, (_, row) in enumerate(own.iterrows()):
            pair, shares = f"{row['controller']} - {row['baseline']}", row[["better", "worse"]]
            title = METRICS[metric] * (place == 0)
            rows.append([title, pair, *estimate(row, "mean"), *map(percent, shares)])
            rows.append(["  ", "  median", *estimate(row, "median"), "", ""])
    header = ["", "", "difference", "95% interval", "better", "worse"]
    if len(metrics) == 1:
        return [*blocks, Table([METRICS[metrics[0]], *header[2:]], [row[1:] for row in rows])]
    return [*blocks, Table(header, rows, text_columns=2)]


def _influences(study: Study, metrics: list[str]) -> list[Block]:
    if not len(study.influences):
        return []
    clear, rows = telling(study.influences), []
    for metric in metrics:
        for place, name in enumerate(study.controllers):
            own = clear[(clear["metric"] == metric) & (clear["controller"] == name)]
            causes = [
                [
                    coordinate(row.parameter),
                    _direction(row.correlation, row.share),
                    percent(row.share),
                ]
                for row in own.head(_MOST_INFLUENCES).itertuples()
            ] or [["none stands out", "", ""]]
            for line, cause in enumerate(causes):
                is_first = line == 0
                rows.append([METRICS[metric] * (is_first and place == 0), name * is_first, *cause])
    return [
        "The share of the variance of a metric's rank that one parameter explains alone.",
        Table(["", "controller", "parameter", "worse", "share"], rows, text_columns=4),
    ]


def _direction(correlation: float, share: float) -> str:
    if correlation**2 < share / 2:
        return "either way"
    return "if high" if correlation > 0 else "if low"
