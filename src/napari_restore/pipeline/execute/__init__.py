"""The ways to run a plan: in memory, as a dask graph, or for a preview of a region."""
