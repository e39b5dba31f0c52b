"""The command line. Each command imports what it needs only when it runs."""

import gc

import typer

from . import check, compare, fit, importing, results, scenarios, start, tune
from .common import replace_unprintable

app = typer.Typer(
    help="Closed-loop MPC simulation for people who know that their model is wrong.",
    epilog="Exit status: 0 done, 1 check found a failure, 2 bad input, 3 a run could not finish.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.callback()(replace_unprintable)
app.command("run")(results.run)
app.command("check")(check.check)
app.command("compare")(compare.compare)
app.command("tune")(tune.tune)
app.command("fit")(fit.fit)
app.command("import")(importing.import_model)
app.command("plot")(results.plot)
app.command("list")(scenarios.list_shipped)
app.command("new")(scenarios.new)
app.command("schema")(scenarios.schema)


def main() -> None:
    """The `mpcsim` command."""
    start.spare_collections()
    start.let_blas_sleep()
    try:
        app(prog_name="mpcsim")
    finally:
        gc.freeze()  # or searching for garbage takes most of the exit
