"""The error for bad input."""


class ScenarioError(ValueError):
    """Input that cannot be used. The message names the file, the line, the key and a remedy."""
