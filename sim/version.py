"""The version of mpcsim."""

from functools import cache
from importlib import metadata


@cache
def version() -> str:
    """The version of mpcsim in this process."""
    try:
        return metadata.version("mpcsim")
    except metadata.PackageNotFoundError:
        return "unknown"
