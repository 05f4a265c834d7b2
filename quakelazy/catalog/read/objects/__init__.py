"""Frames, and the objects of other packages."""
