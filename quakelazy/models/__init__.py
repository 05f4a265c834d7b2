"""Maps and forecasts made from cubes and catalogs."""
