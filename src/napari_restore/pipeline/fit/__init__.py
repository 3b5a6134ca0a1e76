"""Fit: the noise, measured against that estimate. Its variance, its spectrum, and its mixture of laws by EM."""
