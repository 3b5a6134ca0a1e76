"""From an image and its settings to a result.

`api.restore` checks a `request`, makes a `plan` of tiles under a fit, and has `execute/` run it. `steps` holds the
steps in their order: `prepare/`, `predict/`, `fit/`, one of the routes `learnt/` and `variational/`, and `check/`.
`assemble` then makes the result.
"""
