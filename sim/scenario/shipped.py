"""The scenarios that come with mpcsim."""

import re
from importlib import resources
from pathlib import Path


def shipped() -> dict[str, Path]:
    """Each file by its name."""
    files = sorted(Path(str(entry)) for entry in resources.files("mpcsim.scenarios").iterdir())
    return {file.stem: file for file in files if file.suffix == ".yaml"}


def tables_of(file: Path) -> list[Path]:
    """The files beside a shipped scenario that it names."""
    names = re.findall(r"""\bfile: *["']?([\w.-]+)""", file.read_text(encoding="utf-8"))
    return [table for name in dict.fromkeys(names) if (table := file.with_name(name)).is_file()]


def headline(file: Path) -> str:
    """The comment on a shipped file's first line."""
    return file.read_text(encoding="utf-8").partition("\n")[0].removeprefix("#").strip()
