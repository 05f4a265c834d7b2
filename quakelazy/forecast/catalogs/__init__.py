"""Forecasts that are sets of simulated catalogs."""
