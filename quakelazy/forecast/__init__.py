"""The forecast convention, magnitude laws, scaling and file formats."""
