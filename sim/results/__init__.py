"""What a run leaves: trajectories, events and metrics, in memory and in a folder."""
