"""Scenario files: their schema, and the way from a file to a loop that is ready to run."""
