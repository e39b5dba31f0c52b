"""How a review reads in a terminal, a notebook and a page."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from ..figures.continuation import continuation_plot
from ..figures.gains import gain_plot
from ..figures.review import mu_plot, order_plot
from ..results.findings import LEVELS, Finding, Level, Table
from ..review.topic import DesignPath, Detail, GainMatrix, MuCurves, OrderLosses, Topic
from ..review.verdict import UNFINISHED, UNTRIED_PLANT, Review
from .content import Block, Group, Report, Section, listed
from .page import render_fragment
from .terminal import as_text


def review_text(review: Review) -> str:
    """What a terminal shows, as plain text."""
    return as_text(review_sections(review))


def review_html(review: Review) -> str:
    """For a notebook."""
    return render_fragment(Report(review.name, "", [Section(review.name, review_blocks(review))]))


def review_sections(review: Review, details: bool = False) -> list[Section]:
    """For a terminal. Without `details`, what needs no attention gives way to what does."""
    sections = [Section(review.name, _headlines(review))]
    first_seen: dict[Finding, str] = {}
    for name, topics in review.topics.items():
        findings = _worst_first(topics)
        if details:
            sections.append(Section(name, [*findings, *_details(topics, drawn=False)]))
            continue
        has_trouble = review.verdicts[name] != "pass"
        shown, remedies = [], set()
        brief: dict[tuple[Level, str], list[Finding]] = defaultdict(list)
        for finding in findings:
            if finding.level == "pass" and has_trouble:
                if all(f.level == "pass" for f in findings if f.subject == finding.subject):
                    brief[finding.level, "Also checked:"].append(finding)
            elif first_seen.setdefault(finding, name) != name and finding.level != "fail":
                brief[finding.level, f"As for {first_seen[finding]}:"].append(finding)
            else:
                # One change often cures several findings, and is said once.
                shown.append(replace(finding, remedy="") if finding.remedy in remedies else finding)
                remedies.add(finding.remedy)
        shown += [Finding(*key, f"{_subjects(group)}.") for key, group in brief.items()]
        sections.append(Section(name, sorted(shown, key=_urgency)))
    return sections


def review_blocks(review: Review) -> list[Block]:
    """For a page, with the tables folded away."""
    blocks: list[Block] = list(_headlines(review))
    for name, topics in review.topics.items():
        details = _details(topics)
        folded = [Group(f"The figures behind the review of {name}", details, folded=True)]
        blocks.append(Group(name, [*_worst_first(topics), *(folded if details else [])]))
    return blocks


def _headlines(review: Review) -> list[Finding]:
    headlines = []
    for name, topics in review.topics.items():
        verdict, findings = review.verdicts[name], _worst_first(topics)
        subjects = _subjects([f for f in findings if f.level == verdict])
        if verdict == "fail":
            start = "is stable with the stated plant, but " * _is_stable(topics)
            headlines.append(Finding("fail", name, f"{start}fails on {subjects}."))
        elif verdict == "warn":
            headlines.append(Finding("warn", name, f"passes, with a warning on {subjects}."))
        elif any(topic.key == UNTRIED_PLANT for topic in topics):
            headlines.append(Finding("warn", name, "was reviewed on the model, not on the plant."))
        elif verdict == UNFINISHED:
            headlines.append(Finding("warn", name, "could not be reviewed to the end."))
        else:
            headlines.append(Finding("pass", name, "passes."))
    return headlines


def _is_stable(topics: Sequence[Topic]) -> bool:
    levels = {finding.subject: finding.level for finding in reversed(_worst_first(topics))}
    return levels.get("Stability:") == "pass" and levels.get("Cycling:") != "fail"


def _worst_first(topics: Sequence[Topic]) -> list[Finding]:
    findings = [finding for topic in topics for finding in topic.findings]
    return sorted(findings, key=_urgency)


def _details(topics: Sequence[Topic], drawn: bool = True) -> list[Block]:
    details = [detail for topic in topics for detail in topic.details]
    return [_block(detail) for detail in details if drawn or isinstance(detail, str | Table)]


def _block(detail: Detail) -> Block:
    if isinstance(detail, MuCurves):
        return mu_plot(detail)
    if isinstance(detail, GainMatrix):
        return gain_plot(detail)
    if isinstance(detail, DesignPath):
        return continuation_plot(detail)
    return order_plot(detail) if isinstance(detail, OrderLosses) else detail


def _urgency(finding: Finding) -> int:
    return -LEVELS.index(finding.level)


def _subjects(findings: Sequence[Finding]) -> str:
    names = (finding.subject.rstrip(":.") for finding in findings)
    return listed(list(dict.fromkeys(name[:1].lower() + name[1:] for name in names)))
