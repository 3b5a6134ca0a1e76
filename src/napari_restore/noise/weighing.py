"""From a mixture's E-step to the solver's data term, a stretch of pixels at a time."""

import numpy as np

from ..core.arrays import Array
from ..core.fidelity import Fidelity
from ..core.parallel import parallel_map
from .evidence import Evidence
from .mixture import Mixture

_STRETCH = 1 << 16  # Its temporary arrays stay in the cache, and do not grow with the image.


def weigh(mixture: Mixture, evidence: Evidence, sharp: bool, shape: tuple[int, ...]) -> tuple[Array, Fidelity]:
    """Return the weight of each shown law at each pixel, and the data term that follows.

    `sharp` says that the pixels were judged by their neighbours, and not by a fit through a blur.
    """
    size, costs = len(evidence.observed), [law.cost(evidence.predicted[:1]) for law in mixture.shown]
    weights, quadratic = np.empty((len(costs), size), np.float32), np.zeros(size, np.float32)
    linear = np.zeros(size, np.float32) if any(cost.linear for cost in costs) else None
    shifted = any(cost.mean for cost in costs)
    centre = evidence.observed.copy() if shifted else evidence.observed

    def weigh_stretch(start: int) -> None:
        at = slice(start, start + _STRETCH)
        part = evidence.take(at)
        weights[:, at], unsure = mixture.expect(part)
        shift = np.zeros_like(part.observed)
        for number, (law, weight) in enumerate(zip(mixture.shown, weights[:, at], strict=True)):
            cost, pull = law.cost(part.predicted), weight * part.count
            if number == 0:
                pull *= _firmness(mixture, part, weight, unsure, sharp) ** (0.5 if cost.linear else 1)
            precision = pull * np.asarray(cost.quadratic, np.float32)
            quadratic[at] += precision
            if cost.mean:
                shift += precision * np.float32(cost.mean)
            if linear is not None:
                linear[at] += pull * np.float32(cost.linear)
        if shifted:
            centre[at] -= shift / np.maximum(quadratic[at], np.float32(1e-30))
        if sharp and not mixture.curve.constant:
            # Smoothing in proportion to the variance wipes out bright detail; to the deviation, it does not.
            quadratic[at] *= np.sqrt(mixture.curve(part.predicted) / np.float32(mixture.core.variance))

    parallel_map(weigh_stretch, range(0, size, _STRETCH), size)
    bounded = None if linear is None else linear.reshape(shape)
    fidelity = Fidelity(centre.reshape(shape), quadratic.reshape(shape), bounded, 1 / mixture.core.variance)
    return weights.reshape(-1, *shape), fidelity


def _firmness(mixture: Mixture, evidence: Evidence, weight: Array, unsure: Array, sharp: bool) -> Array:
    """Return a factor for the narrowest law's pull.

    Where that law is much narrower than the prediction is sure, even a small weight would pin the image to
    the pixel. With this factor, the image moves by about that weight.
    """
    # With no blur, a fit cannot follow a pixel halfway, so only the unlikely ones are let go. Under a
    # blur, an outlier taken for good rings far around, so all are held as loosely as they are doubted.
    caution, least = (10, 0) if sharp else (1, (1 - mixture.core.share) / 2)
    firmness = 1 / (1 + np.maximum(1 - caution * weight, least) * unsure)
    firmness[evidence.on_levels] *= np.clip(4 * weight[evidence.on_levels] - 2.5, 0, 1)
    return firmness
