"""A mixture of noise laws, with its E-step and its M-step."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, dot
from .curve import Curve
from .evidence import Evidence
from .gaussian import Gaussian
from .law import Doubt, Law
from .outliers import Stuck

# Each further component is at least this much wider than the first, or the two could swap or collapse.
_SEPARATION = 1.5
_LEAST_SHARE = 1e-7
# In textured areas this share of predictions fails by this many times the usual variance. Without that tail,
# real specks and corners would pass for outliers.
_TAIL_SHARE, _TAIL_VARIANCE = 0.03, 10
# A wide law's share is at most this many times its share among the flat pixels. More lets texture pass for noise.
_MOST_OVER_FLAT = 1.5
_LEAST_PIXELS = 1e-3  # A law with less total weight is not refitted, since its M-step divides by that weight.
_INFLATION_RANGE = 0.02, 1e6  # The bounds of a fitted `Mixture.inflation`.


class Expectation(NamedTuple):
    """The outcome of an E-step.

    Attributes
    ----------
    weights : array
        The probability of each shown law at each pixel.
    unsure : array
        The variance of the prediction, over that of the narrowest noise.
    """

    weights: Array
    unsure: Array


@dataclass(frozen=True)
class Mixture:
    """Noise laws, narrowest first.

    Attributes
    ----------
    laws : tuple of Law
        The components. A `Stuck` one comes last.
    inflation : float
        The variance of a good pixel's prediction error in a flat area, over that of its noise.
    slope : float
        The variance that each unit of roughness adds to the prediction error.
    absorbs_stuck : bool
        Whether stuck pixels count as the widest other law's, as in the papers, which have no law for them.
    """

    laws: tuple[Law, ...]
    inflation: float = 1.0
    slope: float = 0.3
    absorbs_stuck: bool = False

    @property
    def core(self) -> Law:
        """The narrowest law."""
        return self.laws[0]

    @property
    def curve(self) -> Curve:
        """The narrowest law's variance against intensity."""
        core = self.core
        return core.shape.times(core.variance) if isinstance(core, Gaussian) else Curve(core.variance)

    @property
    def stuck(self) -> Stuck | None:
        """The law of stuck pixels, if there is one."""
        return self.laws[-1] if isinstance(self.laws[-1], Stuck) else None

    @property
    def shown(self) -> tuple[Law, ...]:
        """The laws that `weights` has a row for."""
        if not (self.absorbs_stuck and self.stuck):
            return self.laws
        *others, widest, stuck = self.laws
        return (*others, replace(widest, share=widest.share + stuck.share))

    @property
    def fixed(self) -> bool:
        """Whether every pixel has the same weight, so that there is no E-step."""
        return len(self.laws) == 1 and self.curve.constant

    def with_core(self, core: Law) -> "Mixture":
        """Return the mixture with another narrowest law."""
        return replace(self, laws=(core, *self.laws[1:]))

    def _error_models(self, evidence: Evidence) -> list[Doubt]:
        """Return the prediction error's variance under each law, and last under the narrowest law's long tail."""
        extra = np.float32(self.slope) * evidence.roughness
        tail = Doubt(self.inflation, extra + np.float32(_TAIL_VARIANCE * self.slope) * evidence.texture)
        return [Doubt(self.inflation, extra), *[Doubt(1.0, extra)] * (len(self.laws) - 1), tail]

    def _joint(self, evidence: Evidence) -> Array:
        """Return share × likelihood at each pixel, in rows that match `_error_models`."""
        laws = [*self.laws, self.core]
        shares = np.array([law.share for law in laws], np.float32)
        shares[[0, -1]] *= 1 - _TAIL_SHARE, _TAIL_SHARE
        joint = np.empty((len(laws), len(evidence.observed)), np.float32)
        for row, law, share, doubt in zip(joint, laws, shares, self._error_models(evidence), strict=True):
            np.multiply(law.density(evidence, doubt), share, out=row)
            if law.outlier and evidence.suspicion is not None:
                row *= evidence.suspicion
        if self.stuck and len(evidence.on_levels):
            held = evidence.take(evidence.on_levels)
            _, low, high = np.array(self.stuck.levels, np.float32).T[:, held.level - 1]
            for row, law, share, doubt in zip(joint, laws, shares, self._error_models(held), strict=True):
                row[evidence.on_levels] = share * law.mass(held, doubt, low, high)
        # A value that no law explains goes to the widest.
        joint[len(self.laws) - (2 if self.stuck else 1)] += np.float32(1e-20)
        return joint

    def _merged(self, weights: Array) -> Array:
        if not (self.absorbs_stuck and self.stuck):
            return weights
        weights[-2] += weights[-1]
        return weights[:-1]

    def expect(self, evidence: Evidence) -> Expectation:
        """Take the E-step."""
        weights = self._joint(evidence)
        weights /= weights.sum(axis=0)
        if evidence.protected.any():
            weights[:, evidence.protected] = np.eye(len(weights), 1, dtype=np.float32)
        weights[0] += weights[-1]
        usual, *_, tail = self._error_models(evidence)
        unsure = usual.extra + weights[-1] / (weights[0] + np.float32(1e-20)) * (tail.extra - usual.extra)
        noise_variance = self.core.variance_at(evidence.predicted)
        return Expectation(self._merged(weights[:-1]), unsure / noise_variance + np.float32(max(self.inflation - 1, 0)))

    def log_likelihood(self, evidence: Evidence) -> float:
        """Return the log-likelihood of the evidence."""
        return dot(np.log(self._joint(evidence).sum(axis=0)).astype(float), evidence.count)

    def refit(
        self, evidence: Evidence, least: float, least_slope: float, fixed_core: bool, calm: Array | None
    ) -> "Mixture":
        """Take one E-step and one M-step.

        Parameters
        ----------
        evidence : Evidence
            What to fit.
        least : float
            The smallest standard deviation that the narrowest law may have.
        least_slope : float
            The smallest `slope`.
        fixed_core : bool
            Whether the narrowest law's scale is known, so that `inflation` is fitted in its place.
        calm : array, optional
            `Evidence.calm`: 1 at the flattest entries, whose shares then bound those of the wider laws.
        """
        weights = self._joint(evidence)
        weights *= evidence.count / weights.sum(axis=0)
        totals = weights.sum(axis=1, dtype=float)
        totals[0] += totals[-1]
        weights, totals = weights[:-1], totals[:-1]
        shares = np.maximum(totals / max(totals.sum(), 1e-30), _LEAST_SHARE)
        shares[-1] = min(shares[-1], self.stuck.most if self.stuck else 1)
        if calm is not None:
            # Noise is as common in flat areas as anywhere. Errors that occur only in texture are the scene's.
            flat_totals = np.einsum("ln,n->l", weights, calm).astype(float)
            wide = slice(1, -1 if self.stuck else None)
            most = _MOST_OVER_FLAT * flat_totals / max(flat_totals.sum(), 1e-30) + _LEAST_SHARE
            shares[wide] = np.minimum(shares, most)[wide]
        # A clipped value is no measure of the noise that was added to it.
        weights[:-1, evidence.on_levels] = 0
        self._merged(weights)
        error_models, laws, inflation = self._error_models(evidence)[:-1], list[Law](), self.inflation
        for law, doubt, row, share in zip(self.laws, error_models, weights, shares / shares.sum(), strict=True):
            bound = _SEPARATION * (laws[0].variance * max(inflation, 1)) ** 0.5 if laws else least
            fitted = law.refit(evidence, doubt, row, bound) if row.sum() > _LEAST_PIXELS else law
            if fixed_core and not laws:
                inflation, fitted = float(np.clip(inflation * fitted.variance / law.variance, *_INFLATION_RANGE)), law
            laws.append(replace(fitted, share=float(share)))
        error_variance = error_models[0].widen(self.core.variance_at(evidence.predicted))
        slope_weights = weights[0] * evidence.roughness / error_variance
        ratio = dot(slope_weights, evidence.error**2 / error_variance) / max(float(slope_weights.sum()), 1e-30)
        slope = float(np.clip(self.slope * ratio, least_slope, 1.0))
        rest = sorted(laws[1:], key=lambda law: (isinstance(law, Stuck), law.outlier, law.variance))
        return replace(self, laws=_core_first(laws[0], rest, inflation), inflation=inflation, slope=slope)


def _core_first(core: Law, rest: list[Law], inflation: float) -> tuple[Law, ...]:
    """Swap the first two laws' shares where the second, of nearly the same width, has taken most pixels."""
    if not rest or rest[0].outlier:
        return core, *rest
    rival, *others = rest
    if rival.share > 2 * core.share and rival.variance < 4 * inflation * core.variance:
        core, rival = replace(core, share=rival.share), replace(rival, share=core.share)
    return core, rival, *others
