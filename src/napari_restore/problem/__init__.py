"""A user's request as solver problems: checks, units, and one plane with its pixel weights."""
