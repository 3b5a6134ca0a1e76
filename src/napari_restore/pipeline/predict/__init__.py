"""Predict: a first estimate of the noise-free data and its error, from networks that need no noise model."""
