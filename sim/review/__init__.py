"""The design review behind `mpcsim check`: analysis, and short trial runs."""

TIME_LIMIT = 120.0  # seconds
