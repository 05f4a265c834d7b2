"""Pattern Informatics: the variants, their kernels, and the Dask wiring."""
