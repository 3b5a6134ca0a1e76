"""Putting a fitted mixture into the user's units and words."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...noise import Component, Curve, Law, Mixture, NoiseFit
from ..prepare.units import Units
from .profile import NoiseProfile

ADDITIVE = "additive noise"
_LEAST_OUTLIER_WIDTH = 1.5  # Outliers are reported as at least this many times as wide as the narrowest law.


class Sampled(NamedTuple):
    """The data that a mixture was fitted to, their noise-free estimate, and the laws' weights there."""

    observed: Array
    fitted: Array
    weights: Mapping[Law, Array]


def variance_shares(curve: Curve, fitted: Array) -> Array:
    """Return the additive and the multiplicative share of each pixel's variance."""
    additive = np.broadcast_to(np.float32(max(curve.additive, 1e-30)), fitted.shape)
    multiplicative = np.float32(curve.multiplicative) * np.maximum(fitted - np.float32(curve.origin), 0) ** 2
    return np.stack([additive, multiplicative]) / (additive + multiplicative)


def describe(
    mixture: Mixture, sampled: Sampled, profile: NoiseProfile, units: Units, splits_variance: bool
) -> NoiseFit:
    """Return a mixture as a user reads it."""
    curve, scale = mixture.curve, units.scale
    components = (
        _variance_parts(curve, sampled.fitted, scale) if splits_variance else _laws(mixture, curve, sampled, scale)
    )
    return NoiseFit(
        components,
        gain=curve.gain * scale,
        offset=0.0 if curve.constant else _tidy(curve.origin * scale + units.offset, scale),
        read_noise=curve.additive**0.5 * scale,
        speckle=curve.multiplicative**0.5,
        correlation=profile.correlation.neighbours,
        unevenness=profile.unevenness,
    )


def _tidy(value: float, scale: float) -> float:
    return 0.0 if abs(value) < 1e-6 * scale else value


def _variance_parts(curve: Curve, fitted: Array, scale: float) -> tuple[Component, ...]:
    share = float(variance_shares(curve, fitted)[0].mean())
    light = float(np.sqrt(np.mean(np.maximum(fitted - curve.origin, 0) ** 2)))
    parts = (
        Component("gaussian", share, 0.0, curve.additive**0.5 * scale, ADDITIVE),
        Component("gamma", 1 - share, 0.0, curve.multiplicative**0.5 * light * scale, "multiplicative noise"),
    )
    return tuple(sorted(parts, key=lambda part: part.scale))


def _laws(mixture: Mixture, curve: Curve, sampled: Sampled, scale: float) -> tuple[Component, ...]:
    laws, parts = mixture.shown, []
    weights = sampled.weights
    for number, law in enumerate(laws):
        kind, name, mean, width = law.kind, law.name, law.cost(np.zeros(1, np.float32)).mean, law.scale
        if sum(other.kind == kind for other in laws) > 1:
            name += ", narrow" if number == 0 else ", wide" if number == len(laws) - 1 else f" {number + 1}"
        if number == 0 and not curve.constant:
            kind, name = ("shot", "shot noise") if curve.gain else ("gamma", "multiplicative noise")
        if law.outlier and law.kind != "bright" and law in weights and weights[law].sum() > 1:
            residual = sampled.observed - sampled.fitted
            mean = float(np.average(residual, weights=weights[law]))
            spread = float(np.average((residual - mean) ** 2, weights=weights[law])) ** 0.5
            width = max(spread, _LEAST_OUTLIER_WIDTH * laws[0].variance ** 0.5)
        elif law.kind in ("bright", "pulses"):
            mean = width
        # A dense law this much wider than the first marks bad pixels too, as in the papers' models.
        outlier = law.outlier or (kind != "pulses" and law.variance + mean**2 > 25 * laws[0].variance)
        parts.append(Component(kind, law.share, mean * scale, width * scale, name, outlier))
    return tuple(parts)
