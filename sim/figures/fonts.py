"""Fonts for the letters that a figure's own font lacks."""

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.text import Text


def lend_fonts(texts: Sequence["Text"]) -> set[str]:
    """Let the texts fall back on installed fonts. Return the letters that no font has."""
    from matplotlib.font_manager import findfont

    lacking = set()
    for text in texts:
        for letter in sorted(set(text.get_text())):
            if letter.isascii() or letter.isspace():
                continue
            if _has(findfont(text.get_fontproperties()), letter):
                continue
            if (family := _family_with(letter)) is None:
                lacking.add(letter)
            elif family not in text.get_fontfamily():
                text.set_fontfamily([*text.get_fontfamily(), family])
    return lacking


@cache
def _family_with(letter: str) -> str | None:
    from matplotlib.font_manager import fontManager

    for font in sorted(fontManager.ttflist, key=lambda each: ("Sans" not in each.name, each.name)):
        # A last resort has a box for every letter.
        is_box = "lastresort" in font.name.lower().replace(" ", "")
        is_plain = font.style == "normal" and font.weight in (400, "normal")
        if is_plain and not is_box and _has(font.fname, letter):
            return font.name
    return None


def _has(file: str, letter: str) -> bool:
    from matplotlib.font_manager import get_font

    try:
        return bool(get_font(file).get_char_index(ord(letter)))
    except (OSError, RuntimeError):  # removed or damaged since matplotlib listed it
        return False
