"""From an image and its settings to a result.

`api.restore` is the way in. `steps` takes a sample of each channel through the folders `prepare`, `predict`, `fit`,
`solve` and `check`, which gives a `calibration`. Each plane or tile is then solved as a `block`, and `assemble` makes
the result. `restoration` drives this in memory, `lazy` as a dask graph, and `excerpt` for a preview.
"""
