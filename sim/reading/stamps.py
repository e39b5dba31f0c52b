"""Date-time stamps to seconds, with the order of day and month settled by the column itself."""

import math
import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from pathlib import Path

import numpy as np

from ...plants.arrays import Array
from .errors import fault, quoted

DAY = 86400.0

# English, German, French, Spanish, Italian, Portuguese and Dutch, by their first letters.
_MONTHS = (
    "jan|j\xe4n|ene|gen",
    "feb|f[e\xe9]v",
    "m[a\xe4]r|mrz|mrt|maa",
    "apr|avr|abr",
    "ma[yig]|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|ao[u\xfb]|ago",
    "se[pt]",
    "o[cktu]t",
    "nov",
    "d[e\xe9][cz]|dic",
)
_NAME = rf"(?:{'|'.join(_MONTHS)})[^\W\d]*\.?"
_DATE = (
    rf"\d{{1,4}}(?P<between>[-/.]) ?\d\d?(?P=between) ?\d{{1,4}}\.?|\d{{8}}(?=[T _]\d)"
    rf"|\d{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?{_NAME}[-/, ]*\d{{1,4}}"
    rf"|{_NAME}[-/ ]\d\d?(?:st|nd|rd|th)?[-/, ]+\d{{2,4}}"
)
_STAMP = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?:(?P<date>{_DATE})(?:$|[T_:]|,? +(?:at )?))?"
    r"(?:(?P<minus>^-)?(?P<hour>\d+)(?::|(?<=T\d\d))(?P<minute>[0-5]\d)"
    r"(?:(?::|(?<=T\d{4}))(?P<second>[0-5]\d|60))?(?P<fraction>[.,]\d+)?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?P<zone>Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<ahead>\d\d?):?(?P<ahead_minutes>\d\d)?)?)?",
    re.IGNORECASE,
)


def stamp_parts(cell: str) -> tuple[bool, bool]:
    """Whether a cell is a stamp with a date, and whether it is one with a time of day."""
    found = _STAMP.fullmatch(cell)
    return (bool(found["date"]), bool(found["hour"])) if found else (False, False)


def parse_stamps(
    path: Path, cells: Sequence[str], lines: Sequence[int], day_first: bool | None
) -> Array:
    """Seconds from the first stamp, with NaN where a cell is empty or a word."""
    stamps, rows = [], []
    for row, cell in enumerate(cells):
        found = _STAMP.fullmatch(cell)
        if found and (found["date"] or found["hour"]):
            stamps.append(found)
            rows.append(row)
        elif re.search(r"\d", cell):
            problem = f"{quoted(cell)} is not a time stamp. Write it as 2024-03-31 14:05:00."
            raise fault(path, problem, lines[row])
    if not stamps:
        raise fault(path, "no row has a whole time stamp. Choose another column.", lines[0])
    lines = [lines[row] for row in rows]
    _require_one_form(path, stamps, lines)
    seconds = np.array([-_clock(stamp) if stamp["minus"] else _clock(stamp) for stamp in stamps])
    seconds -= seconds[0]
    if stamps[0]["date"]:
        seconds = _add_dates(path, stamps, lines, seconds, day_first)
    elif np.ptp(seconds) < DAY and not any(stamp["minus"] for stamp in stamps):
        seconds = np.unwrap(seconds, period=DAY)  # a clock that passes midnight
    _refuse_repeated_hour(path, stamps, lines, seconds)
    result = np.full(len(cells), math.nan)
    result[rows] = seconds.round(6)
    return result


def _require_one_form(path: Path, stamps: list[re.Match[str]], lines: Sequence[int]) -> None:
    def form(stamp: re.Match[str]) -> tuple[bool, bool]:
        return bool(stamp["date"]), bool(stamp["zone"] or stamp["sign"])

    first = form(stamps[0])
    for stamp, line in zip(stamps, lines, strict=True):
        if form(stamp) != first:
            problem = "differs from the first stamp in having a date or a zone. Write all alike."
        elif not (stamp["date"] or stamp["second"] or stamp["half"] or stamp["fraction"]):
            problem = "may be hours:minutes or minutes:seconds. Write hours:minutes:seconds."
        elif stamp["date"] and int(stamp["hour"] or 0) > 24:
            problem = "has no such hour. Correct it."
        else:
            continue
        raise fault(path, f"{quoted(stamp.string)} {problem}", line)


def _clock(stamp: re.Match[str]) -> float:
    hour, minute = int(stamp["hour"] or 0), int(stamp["minute"] or 0)
    fraction = float((stamp["fraction"] or "0").replace(",", "."))
    if stamp["fraction"] and not stamp["second"]:  # a spreadsheet's mm:ss.0
        return 60 * hour + minute + fraction
    if stamp["half"]:
        hour = hour % 12 + 12 * (stamp["half"].lower() == "p")
    ahead = 3600 * int(stamp["ahead"] or 0) + 60 * int(stamp["ahead_minutes"] or 0)
    local = 3600 * hour + 60 * minute + int(stamp["second"] or 0) + fraction
    return local + ahead if stamp["sign"] == "-" else local - ahead


@lru_cache(maxsize=4096)
def _day_number(text: str, order: str) -> float:
    """The date's ordinal when its fields are in `order`, such as "dmy"; NaN if there is none."""
    fields = re.findall(rf"\d+|{_NAME}", text, re.IGNORECASE)
    if len(fields) == 1:
        fields = [text[:4], text[4:6], text[6:]]
    if len(fields[0]) == 4:
        order = "ymd"
    elif not fields[0].isdigit():
        order = "mdy"
    elif not fields[1].isdigit():
        order = "dmy"
    year, month, day = (fields[order.index(part)] for part in "ymd")
    for number, names in enumerate(_MONTHS, 1):
        if re.match(names, month, re.IGNORECASE):
            month = str(number)
    century = 0 if len(year) > 2 else 2000 if int(year) < 70 else 1900
    try:
        return date(century + int(year), int(month), int(day)).toordinal()
    except ValueError:
        return math.nan


def _add_dates(
    path: Path,
    stamps: list[re.Match[str]],
    lines: Sequence[int],
    clock: Array,
    day_first: bool | None,
) -> Array:
    orders = {None: ("dmy", "mdy", "ymd"), True: ("dmy",), False: ("mdy",)}[day_first]
    days = [np.array([_day_number(stamp["date"], order) for stamp in stamps]) for order in orders]
    readings: list[Array] = [
        clock + DAY * (day - day[0]) for day in days if not np.isnan(day).any()
    ]
    if not readings:
        row = int(np.isnan(min(days, key=lambda day: np.isnan(day).sum())).argmax())
        problem = "is no date, with day and month in the order of the other rows. Correct it."
        raise fault(path, f"{quoted(stamps[row].string)} {problem}", lines[row])
    # A log that runs on through midnight in one reading, and skips a month in the other, is clear.
    unbroken = [times for times in readings if np.abs(np.diff(times)).max(initial=0) < DAY / 2]
    first, *others = unbroken or readings
    for other in others:
        if (differs := first != other).any():
            row = int(differs.argmax())
            raise fault(
                path,
                f"nothing in the file shows whether {quoted(stamps[row].string)} has the day or "
                "the month first. Say whether the day is first, or write dates as 2024-03-31.",
                lines[row],
            )
    return first


def _refuse_repeated_hour(
    path: Path, stamps: list[re.Match[str]], lines: Sequence[int], seconds: Array
) -> None:
    steps = np.diff(seconds)
    back = np.flatnonzero(steps < 0)
    if len(back) == 1 and len(steps) > 2:
        usual = np.median(steps)
        if 0 < usual < 3600 and abs(steps[back[0]] + 3600 - usual) <= usual / 2:
            raise fault(
                path,
                f"the clock goes back an hour at {quoted(stamps[back[0] + 1].string)}, as at the "
                "end of summer time. Export the stamps in UTC, or with their offsets.",
                lines[back[0] + 1],
            )
