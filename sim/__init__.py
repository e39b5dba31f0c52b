"""Scenario files, the event loop, results and the command line."""
