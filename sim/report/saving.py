"""Save a result or a study: its data, its figures and its page."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

from ..figures.catalogue import plots_of, study_plots
from ..figures.plot import Plot
from ..figures.rendering import Rendering, render_all
from ..results import folder as results
from ..results.findings import Finding
from ..results.progress import Progress
from ..results.result import Result
from ..results.staging import adding, amend_summary, staged
from ..review import TIME_LIMIT
from ..review.review import PendingReview, reviewing
from ..standby import Standby
from ..study import folder as studies
from ..study.study import Study
from .content import Block, Report
from .page import write_page
from .pictures import plots_among, plots_in, without_plots
from .review import review_blocks
from .run import outcome_data, outcomes, run_report, with_review
from .study import study_report

Phase = Callable[[str], AbstractContextManager[Progress]]
"""Shows the progress of the work with this title."""

_NOT_REVIEWED = "This run was not reviewed. To add the review, run mpcsim plot on its folder."


@dataclass(frozen=True)
class Contents:
    """What goes into a run's report. Its outcome is judged unless it is given."""

    review: PendingReview | None = None
    figures: bool = True
    outcome: Sequence[Finding] = ()
    drawers: Standby | None = None


@contextmanager
def in_full(saved: Result | Study, time_limit: float = TIME_LIMIT) -> Iterator[Contents]:
    """Everything, with a run's review under way."""
    is_run = isinstance(saved, Result)
    with reviewing(saved.scenario, time_limit) if is_run else nullcontext() as review:
        yield Contents(review)


def _unseen(title: str) -> AbstractContextManager[Progress]:
    return nullcontext(lambda done, total: None)


def save_result(result: Result, folder: Path) -> Path:
    """Write all files, or none."""
    with staged(folder) as scratch, in_full(result) as contents:
        results.write_result(result, scratch)
        outcome = outcomes(result)
        draw_result(result, scratch, replace(contents, outcome=outcome))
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
    saved: Result | Study, folder: Path, contents: Contents | None = None, phase: Phase = _unseen
) -> list[Path]:
    """Add a run's outcome, the figures and the report to the tables. Return the new files."""
    with adding(folder) as scratch, nullcontext(contents) if contents else in_full(saved) as wanted:
        if isinstance(saved, Study):
            with phase("Making the figures and the report"):
                files = draw_study(saved, scratch)
        else:
            with phase("Judging the outcome"):
                outcome = wanted.outcome or outcomes(saved)
            amend_summary(folder, "outcome", outcome_data(outcome))
            files = draw_result(saved, scratch, replace(wanted, outcome=outcome), phase)
    return [folder / file.name for file in files]


def draw_result(
    result: Result, folder: Path, contents: Contents, phase: Phase = _unseen
) -> list[Path]:
    """Write the figures and the report, and return their paths."""
    rendering = Rendering(contents.drawers)
    with phase("Making the figures") as progress:
        plots = plots_of(result) if contents.figures else []
        rendering.add(plots)
        if contents.drawers is None:  # this process draws, and the review goes on meanwhile
            rendering.finish(progress)
    with phase("Making the report"):
        report = run_report(result, plots, contents.outcome)
    review: list[Block] = [_NOT_REVIEWED]
    if contents.review is not None:
        with phase("Reviewing") as progress:
            review = review_blocks(contents.review(progress))
    with phase("Making the figures") as progress:
        rendering.add(list(plots_among(review)) if contents.figures else [])
        rendering.finish(progress)
    with phase("Making the report"):
        report = with_review(report, review)
        return _write(report if contents.figures else without_plots(report), plots, folder)


def draw_study(study: Study, folder: Path) -> list[Path]:
    """Write the figures and the report, and return their paths."""
    plots = study_plots(study)
    report = study_report(study, plots)
    render_all(plots_in(report))
    return _write(report, plots, folder)


def _write(report: Report, plots: Sequence[Plot], folder: Path) -> list[Path]:
    for plot in plots:
        (folder / plot.file_name).write_bytes(plot.png)
    write_page(report, folder / results.REPORT)
    return [*(folder / plot.file_name for plot in plots), folder / results.REPORT]
