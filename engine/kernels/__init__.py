"""Private: compiled statistics. Arrays in, arrays out; neither Dask nor Zarr."""
