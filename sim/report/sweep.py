"""What a report says of a sweep."""

from collections.abc import Sequence
from itertools import groupby

import pandas as pd

from ..figures.plot import Plot
from ..results.findings import Finding, Level, Table
from ..results.ranking import Ranking
from ..study.findings import troubles_of
from ..study.statistics import METRICS, metrics_in
from ..study.study import Study
from ..study.wording import CALM, amount, estimate, percent, short_keys, swept_value
from .content import Answer, Block, Group, Section, counted, listed
from .verdict import verdict

_MOST_ROWS = 400
_MOST_OPEN_ROWS = 30
_MOST_TERMINAL_ROWS = 60
_MOST_TERMINAL_COLUMNS = 12
_MOST_STRETCHES = 6
_MARKS = {CALM: ".", "cycles": "~", "diverges": "X", "fails": "F"}


def sweep_sections(study: Study, plots: Sequence[Plot], worst: pd.DataFrame) -> list[Section]:
    """For a page if there are plots, and else for a terminal."""
    table = study.statistics.assign(state=study.statistics.apply(_state, axis=1))
    by_controller = list(table.groupby("controller", sort=False))
    findings = [_outcome(study, name, own) for name, own in by_controller]
    legend = [
        f"Here {short} stands for {key}."
        for short, key in zip(short_keys(study.swept), study.swept, strict=True)
        if short != key
    ]
    outcome = Section("Outcome", [_answer(study, table), *findings, *study.record.notes, *legend])
    found = Section("Worst plants found", _worst(study, worst))
    if plots:
        points = _folded_if_long(_points(study, table, metrics_in(study.runs), _MOST_ROWS))
        pairs = Section("Paired differences", _folded_if_long(_differences(study)))
        return [outcome, Section("Figures", plots), Section("Points", points), found, pairs]
    if len(study.swept) == 2 and table[study.swept].nunique().min() <= _MOST_TERMINAL_COLUMNS:
        key = "  ".join(f"{mark} {state}" for state, mark in _MARKS.items())
        maps = [_map(study, name, own) for name, own in by_controller]
        return [outcome, Section("Map", [f"{key}  (the worst run at each point)", *maps]), found]
    metrics = [study.metric]
    if _is_single(study):
        metrics = list(dict.fromkeys([study.metric, "input_travel"]))
    return [outcome, Section("Points", _points(study, table, metrics, _MOST_TERMINAL_ROWS)), found]


def _answer(study: Study, table: pd.DataFrame) -> Answer:
    """If tunings are swept, the best of them. Otherwise, who copes best with all points."""
    column, title = f"{study.metric}.worst", METRICS[study.metric]
    calm = table[table["state"] == CALM]
    if all(key.startswith("controllers.") for key in study.swept):
        by_controller = calm.groupby("controller", sort=False)
        tuned = [own for name, own in by_controller if _is_tuned(study, str(name))]
        if tuned:
            return Answer([_best_point(study, own, column) for own in tuned])
    troubles = troubles_of(study)
    sound = [name for name, trouble in troubles.items() if not trouble]
    worst = table.groupby("controller")[column].max()[sound]
    return Answer(verdict(troubles, {f"worst {title} in the sweep": _ranking(study, worst)}))


def _ranking(study: Study, values: pd.Series) -> Ranking:
    """An economic cost has no natural zero, so only equal ones tie."""
    return Ranking.of(values, 0.0 if study.metric == "economic_cost" else None)


def _is_tuned(study: Study, controller: str) -> bool:
    return any(f"{key}.".startswith(f"controllers.{controller}.") for key in study.swept)


def _best_point(study: Study, own: pd.DataFrame, column: str) -> str:
    """Of one controller's points at which no run cycles or diverges."""
    best, close = own.loc[own[column].idxmin()], len(_ranking(study, own[column]).leaders) - 1
    keys = zip(short_keys(study.swept), study.swept, strict=True)
    where = listed([f"{short} = {swept_value(best[key])}" for short, key in keys])
    title = f"{'' if _is_single(study) else 'worst-case '}{METRICS[study.metric]}"
    ties = f", with {counted(close, 'more point')} as good or nearly" * bool(close)
    return (
        f"Without cycling, {best['controller']} has its least {title}, {amount(best[column])}, "
        f"at {where}{ties}."
    )


def _folded_if_long(blocks: list[Block]) -> list[Block]:
    rows = sum(len(block.rows) for block in blocks if isinstance(block, Table))
    return [Group(f"Show {rows} rows", blocks, folded=True)] if rows > _MOST_OPEN_ROWS else blocks


def _is_single(study: Study) -> bool:
    return (study.record.options.runs or 1) == 1


def _state(row: pd.Series) -> str:
    states = {"diverged": "diverges", "failed": "fails", "cycling": "cycles"}
    return next((state for share, state in states.items() if row[share]), CALM)


def _outcome(study: Study, name: str, own: pd.DataFrame) -> Finding:
    troubled = own["state"] != CALM
    if not troubled.any():
        return Finding("pass", name, f"neither cycles nor diverges at any of {len(own)} points.")
    level: Level = "fail" if troubled.all() else "warn"
    some = "" if _is_single(study) else ", in at least one run"
    key = study.swept[0]
    if len(study.swept) == 1 and pd.api.types.is_numeric_dtype(own[key]):
        states = own["state"]
        if not _is_single(study):
            states = states.where(~troubled, "some runs cycle or diverge")
        points = sorted(zip(own[key], states, strict=True))
        stretches = [list(group) for _, group in groupby(points, key=lambda point: point[1])]
        if len(stretches) <= _MOST_STRETCHES:
            told = "; ".join(_stretch(stretch) for stretch in stretches)
            return Finding(level, name, f"by {short_keys([key])[0]}: {told}.")
    counts = own.loc[troubled, "state"].value_counts(sort=False)
    told = " and ".join(f"{state} at {count}" for state, count in counts.items())
    return Finding(level, name, f"{told} of {len(own)} points{some}.")


def _stretch(points: list[tuple[float, str]]) -> str:
    (first, state), (last, _) = points[0], points[-1]
    if len(points) == 1:
        return f"{state} at {swept_value(first)}"
    return f"{state} from {swept_value(first)} to {swept_value(last)}"


def _points(study: Study, table: pd.DataFrame, metrics: list[str], most: int) -> list[Block]:
    """A table for each controller, or with many runs at a point, for each metric as well."""
    keys, blocks = short_keys(study.swept), list[Block]()
    room = max(most // len(study.controllers), 1)
    for name, own in table.groupby("controller", sort=False):
        shown = own.head(room)
        where = {
            short: shown[key].map(swept_value) for short, key in zip(keys, study.swept, strict=True)
        }
        if _is_single(study):
            cells = [(METRICS[m], shown[f"{m}.median"].map(amount)) for m in metrics]
            columns = [*where.items(), ("the loop", shown["state"]), *cells]
            blocks.append(_table(columns, len(keys) + 1, name))
            continue
        shares = {"cycle": shown["cycling"], "diverge": shown["diverged"] + shown["failed"]}
        shares["off limit"] = shown["broke_limit"]
        for metric in sorted(metrics, key=lambda metric: metric != study.metric):
            columns = [*where.items()]
            if metric == study.metric:
                columns += [(title, share.map(percent)) for title, share in shares.items()]
            if len(nominal := study.nominal[study.nominal["controller"] == name]):
                at_points = shown["point"].map(nominal.set_index("point")[metric])
                columns.append(("nominal", at_points.map(amount)))
            levels = {"median": "median", "95th": "p95", "worst": "worst"}
            columns += [(t, shown[f"{metric}.{level}"].map(amount)) for t, level in levels.items()]
            blocks.append(_table(columns, len(keys), f"{name}: {METRICS[metric]}"))
    if len(study.record.points) > room:
        blocks.append(f"These are the first {room} points. All are in statistics.csv.")
    if not _is_single(study):
        blocks.append("The parameters that matter at each point are in influences.csv.")
    return blocks


def _differences(study: Study) -> list[Block]:
    if _is_single(study) or not len(table := study.differences):
        return []
    rows = [
        [
            *(swept_value(row[key]) for key in study.swept),
            f"{row['controller']} - {row['baseline']}",
            *estimate(row, "mean"),
            *estimate(row, "median"),
        ]
        for _, row in table[table["metric"] == study.metric].head(_MOST_ROWS).iterrows()
    ]
    estimates = ["mean", "95% interval", "median", "95% interval"]
    header = [*short_keys(study.swept), METRICS[study.metric], *estimates]
    return [
        "A negative difference favours the controller named first. All are in differences.csv.",
        Table(header, rows, len(study.swept) + 1),
    ]


def _table(columns: list[tuple[str, pd.Series]], text_columns: int, title: str) -> Table:
    rows = list(zip(*(cells for _, cells in columns), strict=True))
    return Table([header for header, _ in columns], rows, text_columns, title)


def _map(study: Study, name: str, own: pd.DataFrame) -> Table:
    """The key with fewer values runs across."""
    short = dict(zip(study.swept, short_keys(study.swept), strict=True))
    down, across = sorted(study.swept, key=lambda key: -own[key].nunique())
    marks = own.set_index([down, across])["state"].map(_MARKS)
    columns = own[across].unique()
    rows = [
        [swept_value(row), *(marks.loc[(row, column)] for column in columns)]
        for row in own[down].unique()
    ]
    title = f"{name}: {short[down]} down, {short[across]} across"
    return Table(["", *map(swept_value, columns)], rows, title=title)


def _worst(study: Study, found: pd.DataFrame) -> list[Block]:
    if not len(found):
        return []
    shown, keys = found.head(_MOST_ROWS), zip(short_keys(study.swept), study.swept, strict=True)
    columns = [(short, shown[key].map(swept_value)) for short, key in keys]
    columns += [
        ("controller", shown["controller"]),
        (METRICS[study.metric], shown[study.metric].map(amount)),
        ("run", shown["run"].map(str)),
    ]
    caveat = "This is the worst found: a worse plant may exist. The plants are in worst.csv."
    return [caveat, _table(columns, len(study.swept) + 1, "")]
