"""Running a request: blocks and tiles, in memory or as a dask graph, put together into a result."""
