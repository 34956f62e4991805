"""Private: file readers, and the Zarr formats of datasets and results."""
