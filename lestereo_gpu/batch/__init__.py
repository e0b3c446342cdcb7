"""Many pairs, in this process or on a Dask cluster."""
