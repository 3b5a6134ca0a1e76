"""Choosing the units, the noise model, the strength and the symmetry axis from the data."""
