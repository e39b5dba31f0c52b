"""The interactive view in a run's page: its data, its scripts and its style."""
