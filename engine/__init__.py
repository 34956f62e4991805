"""Private: the statistics, and the Dask code that maps them over blocks of features."""
