"""From a mixture's E-step to the solver's data term, a chunk of pixels at a time."""

import numpy as np

from ..core.arrays import Array
from ..core.fidelity import Fidelity
from ..core.parallel import parallel_map
from .evidence import Evidence
from .mixture import Mixture

E_STEP_CHUNK = 1 << 16  # Pixels at a time, so that temporary arrays stay in the cache, and do not grow with the image.
# A pixel at a stuck level is ignored up to a weight of 2.5 / 4 for the narrowest law, and counts in full from 3.5 / 4.
_LEVEL_SLOPE, _LEVEL_OFFSET = 4, 2.5
# Under a blur, a pixel of this working intensity keeps its precision, so that a strength means the same on any ground.
_MID_TONE = 0.4
_LEAST_DEVIATION = 0.1  # Relative to that pixel's. A black ground would get weights that the solver cannot meet.


def weigh(mixture: Mixture, evidence: Evidence, sharp: bool, shape: tuple[int, ...]) -> tuple[Array, Fidelity]:
    """Return the weight of each shown law at each pixel, and the data term that follows.

    `sharp` says that the pixels were predicted from their neighbours, and not by a fit through a blur.
    """
    size, costs = len(evidence.observed), [law.cost(evidence.predicted[:1]) for law in mixture.shown]
    weights, quadratic = np.empty((len(costs), size), np.float32), np.zeros(size, np.float32)
    linear = np.zeros(size, np.float32) if any(cost.linear for cost in costs) else None
    shifted = any(cost.mean for cost in costs)
    centre = evidence.observed.copy() if shifted else evidence.observed

    curve, typical = mixture.curve, mixture.core.variance
    reference, least = typical, 0.0
    if not (sharp or curve.constant):
        reference, least = float(curve(np.array(_MID_TONE))), _LEAST_DEVIATION
        typical = max(typical**0.5, least * reference**0.5) * reference**0.5

    def weigh_chunk(start: int) -> None:
        at = slice(start, start + E_STEP_CHUNK)
        part = evidence.take(at)
        weights[:, at], prediction_variance = mixture.expect(part)
        shift = np.zeros_like(part.observed)
        for number, (law, weight) in enumerate(zip(mixture.shown, weights[:, at], strict=True)):
            cost, data_weight = law.cost(part.predicted), weight * part.count
            if number == 0:
                data_weight *= _core_factor(mixture, part, weight, prediction_variance, sharp) ** (
                    0.5 if cost.linear else 1
                )
            precision = data_weight * np.asarray(cost.quadratic, np.float32)
            quadratic[at] += precision
            if cost.mean:
                shift += precision * np.float32(cost.mean)
            if linear is not None:
                linear[at] += data_weight * np.float32(cost.linear)
        if shifted:
            centre[at] -= shift / np.maximum(quadratic[at], np.float32(1e-30))
        if not curve.constant:
            # Smoothing in proportion to the variance wipes out bright detail; to the deviation, it does not.
            deviation = np.sqrt(mixture.curve(part.predicted) / np.float32(reference))
            quadratic[at] *= deviation * np.minimum(deviation / np.float32(least), 1) if least else deviation

    parallel_map(weigh_chunk, range(0, size, E_STEP_CHUNK), size)
    bounded = None if linear is None else linear.reshape(shape)
    fidelity = Fidelity(centre.reshape(shape), quadratic.reshape(shape), bounded, 1 / typical)
    return weights.reshape(-1, *shape), fidelity


def _core_factor(mixture: Mixture, evidence: Evidence, weight: Array, prediction_variance: Array, sharp: bool) -> Array:
    """Return a factor for the narrowest law's data term.

    Where that law's variance is far below the prediction's, even a small weight would pin the image to the pixel.
    With this factor, the image moves towards the pixel by about that weight.
    """
    # With no blur, a fit cannot follow a pixel halfway, so only pixels of low weight are loosened. Under a blur, an
    # outlier that is fitted rings far around, so every pixel is loosened by its probability of being one.
    caution, least = (10, 0) if sharp else (1, (1 - mixture.core.share) / 2)
    factor = 1 / (1 + np.maximum(1 - caution * weight, least) * prediction_variance)
    factor[evidence.on_levels] *= np.clip(_LEVEL_SLOPE * weight[evidence.on_levels] - _LEVEL_OFFSET, 0, 1)
    return factor
