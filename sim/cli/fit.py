"""The `fit` command."""


def fit() -> None:
    """Not built yet."""
    raise NotImplementedError
