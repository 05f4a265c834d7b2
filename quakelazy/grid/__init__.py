"""Cells, regions, magnitude bins and time steps: the one place that knows the edge rules."""
