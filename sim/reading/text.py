"""From bytes on disk to text."""

import codecs
import os
import re
from pathlib import Path

from .errors import fault, quoted

MAX_BYTES = 100_000_000

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
# Bytes that the Western and Central European code pages agree on (and a-grave), or a power of a
# unit. Three in a row are a word of another alphabet.
_UNSETTLED = re.compile(
    rb"(?![\x80\x85\x91-\x94\x96\x97\xa0\xa7\xa9\xae\xb0\xb1\xb5\xb7\xc4\xc7\xc9\xd6\xd7\xdc\xdf"
    rb"\xe0-\xe2\xe4\xe7\xe9\xeb\xed\xee\xf3\xf4\xf6\xfa\xfc]|(?<=[mst])[\xb2\xb3](?![a-z]))"
    rb"[\x80-\xff]|[\xc0-\xff]{3}|(?<![A-Za-z])[\xc0-\xff]{2}(?![A-Za-z])"
)


def read_text(path: Path, *, encoding: str | None = None) -> str:
    """Return a file's text, without a byte-order mark and with plain line feeds.

    `encoding` is for a file that has no mark and whose code page its content does not settle.
    """
    return decode(path, read_bytes(path), encoding)


def read_bytes(path: Path) -> bytes:
    if os.path.isdir(path):
        raise fault(path, "this is a folder. Name a file in it.")
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise fault(path, "there is no such file. Check its name and folder.") from None
    except OSError as error:
        raise fault(path, f"cannot be opened ({error.strerror}). Check the path.") from None
    except ValueError:
        raise fault(path, "cannot be a file's name. Remove its odd characters.") from None
    if len(data) > MAX_BYTES:
        raise fault(path, f"is over the limit of {MAX_BYTES / 1e6:g} MB. Save a part of it.")
    return data


def decode(path: Path, data: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _detect(path, data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise fault(path, f"{quoted(encoding)} is no encoding. Try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise fault(path, f"is not valid {encoding}. Save it again as UTF-8.", line) from None
    except ValueError:  # a codec that is not meant for files
        raise fault(path, f"cannot be read as {quoted(encoding)}. Try utf-8.") from None
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")  # joined files; end-of-file padding
    if _CONTROL.search(text):
        raise fault(path, "is a binary file, not text. Save it as UTF-8 text.")
    return re.sub(r"\r*\n|\r", "\n", text) if "\r" in text else text


def _detect(path: Path, data: bytes) -> str:
    head = data.rstrip(b"\x00")[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if b"\x00" in head:
        raise fault(path, "is a binary file, not text. Save it as UTF-8 text.")
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        _require_western(path, data)
        return "cp1252"
    return "utf-8"


def _require_western(path: Path, data: bytes) -> None:
    if found := _UNSETTLED.search(data):
        word = data[max(found.start() - 12, 0) : found.end() + 12].decode("cp1252", "replace")
        raise fault(
            path,
            f"the file is not UTF-8, and {quoted(word)} reads differently in different code pages. "
            "Save it as UTF-8, or give its encoding (such as cp1252, cp1250 or cp1251).",
            len(data[: found.end()].splitlines()),
        )
