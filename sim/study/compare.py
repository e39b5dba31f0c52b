"""Run the controllers over the uncertainty set."""


def compare() -> None:
    """Not built yet."""
    raise NotImplementedError
