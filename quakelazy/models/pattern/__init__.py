"""Relative Intensity, Pattern Informatics, and the forecasts that are built on them."""
