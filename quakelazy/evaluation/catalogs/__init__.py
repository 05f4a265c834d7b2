"""Tests of catalog-based forecasts, whose own catalogs show how much the earthquakes may scatter."""
