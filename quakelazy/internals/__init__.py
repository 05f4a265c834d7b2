"""All that leans on private or unstable parts of Dask, xarray, Polars and Numba."""
