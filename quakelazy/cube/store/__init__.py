"""Cubes in Zarr, and the commits that forecast files share with them."""
