"""Save a result or a study: its data, its figures and its page."""

from collections.abc import Sequence
from pathlib import Path

from ..figures.catalogue import plots_of, study_plots
from ..figures.plot import Plot
from ..results import folder as results
from ..results.findings import Finding
from ..results.result import Result
from ..results.staging import adding, amend_summary, staged
from ..review import TIME_LIMIT
from ..review.review import review_of
from ..study import folder as studies
from ..study.study import Study
from .content import Report
from .page import write_page
from .review import review_blocks
from .run import outcome_data, outcomes, run_report
from .study import study_report


def save_result(result: Result, folder: Path) -> Path:
    """Write all files, or none."""
    with staged(folder) as scratch:
        results.write_result(result, scratch)
        outcome = outcomes(result)
        draw_result(result, scratch, outcome=outcome)
        summary = results.summarise(result) | {"outcome": outcome_data(outcome)}
        results.write_summary(summary, scratch)
    return folder


def save_study(study: Study, folder: Path) -> Path:
    """Write all files, or none."""
    with staged(folder) as scratch:
        studies.write_study(study, scratch)
        draw_study(study, scratch)
        results.write_summary(studies.summarise(study), scratch)
    return folder


def save_tables(result: Result, folder: Path) -> None:
    """Write a result that opens, and leave its outcome, figures and report to `finish`."""
    with staged(folder) as scratch:
        results.write_result(result, scratch)
        results.write_summary(results.summarise(result), scratch)


def finish(
    saved: Result | Study,
    folder: Path,
    time_limit: float = TIME_LIMIT,
    outcome: Sequence[Finding] = (),
) -> list[Path]:
    """Add a run's outcome, the figures and the report to the tables. Return the new files."""
    with adding(folder) as scratch:
        if isinstance(saved, Study):
            files = draw_study(saved, scratch)
        else:
            outcome = outcome or outcomes(saved)
            amend_summary(folder, "outcome", outcome_data(outcome))
            files = draw_result(saved, scratch, time_limit, outcome)
    return [folder / file.name for file in files]


def draw_result(
    result: Result, folder: Path, time_limit: float = TIME_LIMIT, outcome: Sequence[Finding] = ()
) -> list[Path]:
    """Write the figures and the report, and return their paths."""
    plots, review = plots_of(result), review_blocks(review_of(result.scenario, time_limit))
    return _draw(run_report(result, plots, review, outcome), plots, folder)


def draw_study(study: Study, folder: Path) -> list[Path]:
    """Write the figures and the report, and return their paths."""
    plots = study_plots(study)
    return _draw(study_report(study, plots), plots, folder)


def _draw(report: Report, plots: Sequence[Plot], folder: Path) -> list[Path]:
    for plot in plots:
        (folder / plot.file_name).write_bytes(plot.png)
    write_page(report, folder / results.REPORT)
    return [*(folder / plot.file_name for plot in plots), folder / results.REPORT]
