"""ETAS: a background rate, and the aftershocks of every earlier event."""
