"""The machinery under all tests: targets in bins, a pass over the forecast, and simulated catalogs."""
