"""What `check` returns, and how it reads in a terminal, a notebook and a page."""

import io
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from ..report.content import LEVELS, Block, Finding, Group, Level, Report, Section
from .topic import Topic

if TYPE_CHECKING:
    import pandas as pd

UNFINISHED = "unfinished"
_COLUMNS = ["controller", "topic", "level", "subject", "text", "remedy"]


@dataclass(frozen=True, eq=False, repr=False)
class Review:
    """The design review of a scenario. It is true if it passed."""

    name: str
    topics: Mapping[str, Sequence[Topic]]
    """By controller."""

    @property
    def verdicts(self) -> dict[str, str]:
        """For each controller: `pass`, `warn`, `fail`, or `unfinished`."""
        return {name: _verdict(topics) for name, topics in self.topics.items()}

    @property
    def passed(self) -> bool:
        """Whether every controller was reviewed to the end, and none failed."""
        return set(self.verdicts.values()) <= {"pass", "warn"}

    @property
    def findings(self) -> "pd.DataFrame":
        """A row for each finding."""
        import pandas as pd

        rows = [
            {"controller": name, "topic": topic.key, **_plain(finding)}
            for name, topics in self.topics.items()
            for topic in topics
            for finding in topic.findings
        ]
        return pd.DataFrame(rows, columns=_COLUMNS)

    def to_dict(self) -> dict[str, Any]:
        """The verdicts, the findings, and the figures behind them."""
        controllers = {
            name: {
                "verdict": _verdict(topics),
                "topics": {
                    topic.key: {"findings": list(map(_plain, topic.findings)), **topic.data}
                    for topic in topics
                },
            }
            for name, topics in self.topics.items()
        }
        return {"name": self.name, "passed": self.passed, "controllers": controllers}

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        from rich.console import Console

        from ..report.terminal import print_sections

        text = io.StringIO()
        print_sections(Console(file=text, width=80, force_jupyter=False), self.sections())
        return "\n".join(line.rstrip() for line in text.getvalue().rstrip().splitlines())

    def _repr_html_(self) -> str:
        from ..report.page import render_fragment

        return render_fragment(Report(self.name, "", [Section(self.name, self.blocks())]))

    def sections(self, details: bool = False) -> list[Section]:
        """For a terminal. Without `details`, what needs no attention gives way to what does."""
        sections = [Section(self.name, self._headlines())]
        first_seen: dict[Finding, str] = {}
        for name, topics in self.topics.items():
            findings = _worst_first(topics)
            if details:
                sections.append(Section(name, [*findings, *_details(topics)]))
                continue
            has_trouble = _verdict(topics) != "pass"
            shown = []
            brief: dict[tuple[Level, str], list[Finding]] = defaultdict(list)
            for finding in findings:
                if finding.level == "pass" and has_trouble:
                    if all(f.level == "pass" for f in findings if f.subject == finding.subject):
                        brief[finding.level, "Also checked:"].append(finding)
                elif first_seen.setdefault(finding, name) != name and finding.level != "fail":
                    brief[finding.level, f"As for {first_seen[finding]}:"].append(finding)
                else:
                    shown.append(finding)
            shown += [Finding(*key, f"{_subjects(group)}.") for key, group in brief.items()]
            sections.append(Section(name, sorted(shown, key=_urgency)))
        return sections

    def blocks(self) -> list[Block]:
        """For a page, with the tables folded away."""
        blocks: list[Block] = list(self._headlines())
        for name, topics in self.topics.items():
            details = _details(topics)
            folded = [Group(f"The figures behind the review of {name}", details, folded=True)]
            blocks.append(Group(name, [*_worst_first(topics), *(folded if details else [])]))
        return blocks

    def _headlines(self) -> list[Finding]:
        headlines = []
        for name, topics in self.topics.items():
            verdict, findings = _verdict(topics), _worst_first(topics)
            subjects = _subjects([f for f in findings if f.level == verdict])
            if verdict == "fail":
                start = "is stable with the stated plant, but " * _is_stable(topics)
                headlines.append(Finding("fail", name, f"{start}fails on {subjects}."))
            elif verdict == "warn":
                headlines.append(Finding("warn", name, f"passes, with a warning on {subjects}."))
            elif verdict == UNFINISHED:
                headlines.append(Finding("warn", name, "could not be reviewed to the end."))
            else:
                headlines.append(Finding("pass", name, "passes."))
        return headlines


def _verdict(topics: Sequence[Topic]) -> str:
    levels = {finding.level for topic in topics for finding in topic.findings}
    if "fail" in levels:
        return "fail"
    if any(topic.key == UNFINISHED for topic in topics):
        return UNFINISHED
    return "warn" if "warn" in levels else "pass"


def _is_stable(topics: Sequence[Topic]) -> bool:
    levels = {finding.subject: finding.level for finding in reversed(_worst_first(topics))}
    return levels.get("Stability:") == "pass" and levels.get("Cycling:") != "fail"


def _worst_first(topics: Sequence[Topic]) -> list[Finding]:
    findings = [finding for topic in topics for finding in topic.findings]
    return sorted(findings, key=_urgency)


def _details(topics: Sequence[Topic]) -> list[Block]:
    return [block for topic in topics for block in topic.details]


def _urgency(finding: Finding) -> int:
    return -LEVELS.index(finding.level)


def _subjects(findings: Sequence[Finding]) -> str:
    names = (finding.subject.rstrip(":.") for finding in findings)
    *first, last = list(dict.fromkeys(name[:1].lower() + name[1:] for name in names)) or [""]
    return f"{', '.join(first)} and {last}" if first else last


def _plain(finding: Finding) -> dict[str, str]:
    return {**asdict(finding), "subject": finding.subject.rstrip(":")}
