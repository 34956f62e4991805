"""The Zarr formats of datasets, results and reports, and the spools that an import fills."""
