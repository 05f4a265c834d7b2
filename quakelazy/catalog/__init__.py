"""Catalogs as Polars frames: reading, download, declustering, statistics and simulation."""
