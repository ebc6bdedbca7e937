"""Running the jobs: here, in worker processes or on Dask."""
