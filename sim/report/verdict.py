"""Which controller did best on what, in sentences. Runs and studies share them."""

from collections.abc import Iterator, Mapping

from ..results.findings import number
from ..results.ranking import Ranking
from .content import listed


def verdict(troubles: Mapping[str, str], ranked: Mapping[str, Ranking]) -> list[str]:
    """`troubles` has every controller, with what keeps it from being ranked, if anything does.

    `ranked` is by the metrics' titles.
    """
    sound = [name for name, trouble in troubles.items() if not trouble]
    others = "; ".join(f"{name} {trouble}" for name, trouble in troubles.items() if trouble)
    if len(troubles) == 1:
        ((name, trouble),) = troubles.items()
        end = f"and it {trouble}" if trouble else "so nothing is ranked"
        return [f"{name} is the only controller, {end}."]
    if not sound:
        return [f"No controller can be ranked: {others}."]
    if len(sound) == 1:
        return [f"Only {sound[0]} ran to the end without cycling: {others}."]
    return [*_leaders(ranked), *[f"Not ranked: {others}."] * bool(others)]


def _leaders(ranked: Mapping[str, Ranking]) -> Iterator[str]:
    """A sentence for each set of leaders, those that beat somebody first."""
    groups: dict[tuple[tuple[str, ...], bool, bool], list[str]] = {}
    for title, each in ranked.items():
        rest = each.values.iloc[len(each.leaders) :]
        gap = "" if rest.empty else f" ({number(each.values.min())} against {number(rest.min())})"
        groups.setdefault((each.leaders, each.is_tie, rest.empty), []).append(title + gap)
    for (leaders, is_tie, is_all), titles in sorted(groups.items(), key=lambda group: group[0][2]):
        tie = "tie" if is_tie else "nearly tie"
        verb = tie if is_all else "did best" if len(leaders) == 1 else f"{tie} for best"
        yield f"{listed(leaders)} {verb} on {listed(titles)}."
