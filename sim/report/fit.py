"""What a terminal says of a fit."""

from ...plants.fitting import ChannelFit
from ..fitting.data import one_line
from ..fitting.draft import Draft
from ..results.findings import Finding, Table, number
from .content import Block, Section


def fit_section(draft: Draft) -> Section:
    """The quality of the fit, the model, and what to beware of."""
    outputs, unit = draft.fit.outputs, draft.test.time_unit
    quality = [
        [
            name,
            number(o.nominal, 6),
            f"{o.r_squared:.4f}",
            number(o.rmse, 3),
            number(o.noise, 3),
        ]
        for name, o in outputs.items()
    ]
    channels = [
        [name, source, *_cells(channel)]
        for name, output in outputs.items()
        for source, channel in output.channels.items()
    ]
    blocks: list[Block] = [
        Table(["output", "nominal", "R²", "RMS error", "noise"], quality),
        Table(["output", "from", "gain", "lags", "dead time"], channels, text_columns=2),
        f"± is one standard error. Times are in {unit or 'the unit of the data'}.",
        *(Finding("note", "", note) for note in draft.notes),
    ]
    return Section(one_line(f"Fit of {draft.test.path.name}"), blocks)


def _cells(channel: ChannelFit) -> list[str]:
    def estimate(value: float, error: float) -> str:
        return f"{number(value)} ± {number(float(f'{error:.2g}'))}"

    lags = [*map(estimate, channel.lags, channel.lag_errors), *["integrator"] * channel.integrator]
    return [
        estimate(channel.gain, channel.gain_error),
        "\n".join(lags) or "-",
        estimate(channel.delay, channel.delay_error),
    ]
