"""Monitors: parts that watch the loop and report, but move nothing."""
