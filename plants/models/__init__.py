"""The kinds of linear model that a scenario can state."""
