"""From a step-test file to a scenario that runs."""
