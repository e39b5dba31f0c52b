"""The closed loop in time: the clock, what is scheduled, and the log."""
