"""The solver's minimiser, threads and memory."""

import numpy as np
import pytest
from helpers import rms
from kernels import UNEVEN
from scipy import ndimage, optimize

from napari_restore import psf
from napari_restore.core.fidelity import Fidelity
from napari_restore.core.parallel import thread_limit
from napari_restore.operators import Identity, convolution
from napari_restore.priors import LogGrowth, TotalVariation, TotalVariationHessian
from napari_restore.solver import Solver


def one_sided(image, spacing):
    """Forward and backward differences under a mirrored border, written without the package."""
    parts = []
    for axis, size in enumerate(spacing, 1):
        ends = {"prepend": np.take(image, [0], axis), "append": np.take(image, [-1], axis)}
        parts += [np.diff(image, axis=axis, **{side: edge}) / size for side, edge in ends.items()]
    return np.array(parts)


def norm(parts):
    return np.sqrt((parts**2).sum(axis=(0, 1)) + 1e-10)


def tv(image, spacing):
    return norm(one_sided(image, spacing) / np.sqrt(2))


def hessian_norm(image):
    def correlate(weights):
        return ndimage.correlate(image, np.array(weights, float)[None, None], mode="nearest")

    cross = correlate([[1, 0, -1], [0, 0, 0], [-1, 0, 1]]) / 4
    return norm(np.array([correlate([[1, -2, 1]]), correlate([[1], [-2], [1]]), cross, cross]))


PRIORS = {
    "tv": (TotalVariation(), lambda u, spacing: tv(u, spacing).sum()),
    "t-log": (LogGrowth(), lambda u, spacing: (tv(u, spacing) * np.log1p(255 * tv(u, spacing))).sum()),
    "hessian": (TotalVariationHessian(0.5, False), lambda u, spacing: (tv(u, spacing) + 0.5 * hessian_norm(u)).sum()),
}


@pytest.mark.parametrize(
    ("shape", "spacing", "kernel", "prior", "laplace", "floor"),
    [
        ((1, 1, 6, 7), (1, 1, 1), None, "tv", False, None),
        ((2, 1, 5, 5), (1, 1, 2), None, "tv", True, None),
        ((1, 3, 4, 4), (2.5, 1, 1), None, "tv", False, 0.45),
        ((1, 1, 6, 6), (1, 1, 1), psf.gaussian(0.6), "hessian", False, None),
        ((1, 1, 6, 7), (1, 1, 1), None, "hessian", False, None),
        ((1, 1, 7, 6), (1, 1, 1), UNEVEN, "tv", False, None),
        ((1, 1, 6, 6), (1, 1, 1), psf.gaussian(0.6), "t-log", False, None),
    ],
)
def test_solver_finds_the_minimiser_that_scipy_does(shape, spacing, kernel, prior, laplace, floor, rng):
    observed = rng.random(shape).astype(np.float32)
    quadratic = (30 * (rng.random(shape) > 0.2)).astype(np.float32)
    linear = np.full(shape, 0.4, np.float32) if laplace else None
    part, cost = PRIORS[prior]

    def energy(values):
        image = values.reshape(shape)
        blurred = image if kernel is None else ndimage.convolve(image, kernel[None, None], mode="reflect")
        residual = blurred - observed
        data = quadratic * residual**2 / 2 + (0.4 * np.sqrt(residual**2 + 1e-10) if laplace else 0)
        return data.sum() + 0.5 * cost(image, spacing)

    frame = shape[1:]
    operator = Identity(frame, spacing) if kernel is None else convolution(kernel, frame, spacing, "mirror")
    solver = Solver(operator, part, operator.embed(observed), floor)
    solver.weigh(Fidelity(observed, quadratic, linear, 30.0), 0.5, 0.2)
    solver.advance(1500)
    ours = operator.crop(solver.feasible()).astype(float).ravel()
    options = {"maxiter": 400, "maxfun": 10**6, "ftol": 1e-11}
    theirs = optimize.minimize(
        energy, observed.ravel(), method="L-BFGS-B", bounds=[(floor, None)] * ours.size, options=options
    )
    assert energy(ours) <= theirs.fun + 1e-3
    assert rms(ours - theirs.x) < 0.02


def test_result_does_not_depend_on_the_number_of_threads(rng):
    observed = rng.random((1, 1, 480, 500)).astype(np.float32)

    def solved(threads):
        with thread_limit(threads):
            solver = Solver(Identity(observed.shape[1:]), TotalVariation(), observed)
            solver.weigh(Fidelity(observed, np.full_like(observed, 50), None, 50.0), 2.0)
            solver.advance(4)
            return solver.image

    np.testing.assert_allclose(solved(1), solved(2), atol=1e-6)


@pytest.mark.parametrize("kernel", [None, psf.gaussian(1), UNEVEN])
def test_a_step_allocates_no_image(kernel, rng):
    import tracemalloc

    observed = rng.random((1, 1, 300, 300)).astype(np.float32)
    operator = Identity(observed.shape[1:]) if kernel is None else convolution(kernel, observed.shape[1:])
    solver = Solver(operator, TotalVariation(), operator.embed(observed))
    solver.weigh(Fidelity(observed, np.full_like(observed, 50), None, 50.0), 2.0)
    solver.advance()
    tracemalloc.start()
    solver.advance(3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < observed.nbytes / 2
