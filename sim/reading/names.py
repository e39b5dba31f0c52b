"""Headers as people write them."""

import re
import unicodedata
from collections.abc import Iterable

_WITH_UNIT = re.compile(r"(.*?\S)\s*(?:[(\uff08](.*)[)\uff09]|\[(.*)\])")


def split_unit(header: str) -> tuple[str, str]:
    found = _WITH_UNIT.fullmatch(header)
    return (found[1], (found[2] or found[3] or "").strip()) if found else (header, "")


def name_key(name: str) -> str:
    return re.sub(r"[\s_()\[\]\u200b-]", "", unicodedata.normalize("NFKC", name).casefold())


def header_key(name: str) -> str:
    """A header without its unit, case, spaces, underscores and hyphens."""
    return name_key(split_unit(name)[0])


def count_headers(cells: Iterable[str], headers: Iterable[str]) -> int:
    """How many of the headers a row has."""
    return len({*map(header_key, cells)}.intersection(headers))
