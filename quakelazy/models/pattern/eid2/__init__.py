"""EID2 (Holliday et al. 2012): the risk curve, waiting times, and the Dask wiring."""
