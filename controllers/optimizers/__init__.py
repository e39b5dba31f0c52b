"""Optimizers: the moves that take the plant to its target."""
