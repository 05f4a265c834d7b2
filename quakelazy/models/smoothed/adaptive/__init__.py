"""Adaptive smoothing (Helmstetter et al. 2007): weights, kernels, the choice of settings, and the Dask wiring."""
