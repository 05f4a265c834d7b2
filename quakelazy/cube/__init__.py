"""The count cube: its sparse block, building, and the Zarr store."""
