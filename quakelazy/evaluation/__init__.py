"""Tests of forecasts, in a folder for each kind. Each is declared beside its code; see `declaration`."""
