"""Operators, proximal steps and the solver, against independent truth."""

import numpy as np
import pytest
from helpers import rms
from scipy import ndimage, optimize

from napari_restore import psf
from napari_restore.core.fidelity import DataSplit, Fidelity
from napari_restore.core.parallel import thread_limit
from napari_restore.operators import Abel, Identity, convolution
from napari_restore.priors import LogGrowth, TotalVariation, TotalVariationHessian
from napari_restore.priors.patches.groups import invert, match
from napari_restore.priors.stencil import shrink_factors
from napari_restore.solver import Solver

UNEVEN = np.random.default_rng(1).random((4, 5))
UNEVEN /= UNEVEN.sum()
DEEP = np.random.default_rng(2).random((3, 3, 4))
DEEP /= DEEP.sum()
OPERATORS = {
    "identity": lambda: Identity((1, 23, 29)),
    "identity 3-D": lambda: Identity((5, 12, 9), (2, 1, 1)),
    "even, mirror": lambda: convolution(psf.gaussian(1), (1, 12, 10), boundary="mirror"),
    "even, open": lambda: convolution(psf.disk(2), (1, 11, 13)),
    "uneven, mirror": lambda: convolution(UNEVEN, (1, 11, 12), boundary="mirror"),
    "uneven, open": lambda: convolution(UNEVEN, (1, 12, 11)),
    "uneven 3-D": lambda: convolution(DEEP, (6, 9, 8), (2, 1, 1)),
    "planes apart": lambda: convolution(UNEVEN, (3, 10, 9), (np.inf, 1, 1)),
    "abel": lambda: Abel((1, 9, 21), axis=9.3),
    "abel, tilted and blurred": lambda: Abel((1, 15, 21), axis=10.5, angle=3, psf=UNEVEN),
    "abel, horizontal": lambda: Abel((1, 16, 11), axis=7.5, angle=90),
}


@pytest.mark.parametrize("name", OPERATORS)
def test_adjoint(name, rng):
    operator = OPERATORS[name]()
    image = rng.normal(size=(2, *operator.shape)).astype(np.float32)
    forward = operator.forward(image)
    data = rng.normal(size=forward.shape).astype(np.float32)
    assert np.vdot(forward, data) == pytest.approx(np.vdot(image, operator.adjoint(data)), abs=1e-3)


@pytest.mark.parametrize("boundary", ["open", "mirror"])
@pytest.mark.parametrize("kernel", [psf.gaussian(1), UNEVEN, DEEP, UNEVEN[:, :4]])
@pytest.mark.parametrize("frame", [(7, 12, 14), (6, 23, 11)])
def test_convolution_agrees_with_scipy(kernel, boundary, frame, rng):
    image = rng.random((1, *frame)).astype(np.float32)
    operator = convolution(kernel, frame, boundary=boundary)
    expected = ndimage.convolve(image[0], kernel.reshape(-1, *kernel.shape[-2:]), mode="reflect")
    np.testing.assert_allclose(operator.forward(operator.embed(image))[operator.window][0], expected, atol=1e-5)


def test_data_step_is_the_prox(rng):
    shape, penalty = (1, 1, 3, 8), 2.0
    point, centre = rng.normal(size=(2, *shape)).astype(np.float32)
    quadratic, linear = rng.random((2, *shape)).astype(np.float32) * (rng.random((2, *shape)) > 0.3) * 3
    split = DataSplit(shape, (slice(None),) * 4)
    split.fidelity = Fidelity(centre, quadratic, linear, 1.0)
    split.set_penalty(penalty)
    reflected = point.copy()
    split.step(reflected)
    grid = np.linspace(-5, 5, 20_001).reshape(-1, 1, 1, 1, 1)
    costs = linear * abs(grid - centre) + quadratic * (grid - centre) ** 2 / 2 + penalty * (grid - point) ** 2 / 2
    np.testing.assert_allclose((reflected + point) / 2, grid.ravel()[costs.argmin(axis=0)], atol=1e-3)


@pytest.mark.parametrize("growth", [0.0, 255.0])
@pytest.mark.parametrize("threshold", [0.002, 0.05])
def test_shrinkage_is_the_prox(growth, threshold):
    norms = np.geomspace(1e-3, 2, 30).astype(np.float32)
    factors = norms**2
    shrink_factors(factors, np.full_like(norms, threshold), np.float32(growth))
    grid = np.linspace(0, 1, 20_001)[:, None]
    costs = (
        threshold * grid * norms * (np.log1p(growth * grid * norms) if growth else 1) + ((grid - 1) * norms) ** 2 / 2
    )
    np.testing.assert_allclose(factors, grid[costs.argmin(axis=0), 0], atol=1e-3)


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


def test_matching_finds_the_nearest_patches(rng):
    guide = rng.random((1, 14, 14)).astype(np.float32)
    members = np.empty((1, 9), np.int64)
    match(guide, np.array([[0, 5, 6]]), np.array([1, 4, 4]), np.array([1, 11, 11]), members)
    patches = np.lib.stride_tricks.sliding_window_view(guide[0], (4, 4))
    nearest = np.argsort(((patches - patches[5, 6]) ** 2).sum(axis=(2, 3)), axis=None)[:9]
    assert set(members[0]) == {14 * (at // 11) + at % 11 for at in nearest}


def test_small_inverses_agree_with_numpy(rng):
    factors = rng.normal(size=(3, 12, 20))
    matrices = (factors @ factors.transpose(0, 2, 1) + np.eye(12)).astype(np.float32)
    expected = np.linalg.inv(matrices)
    invert(matrices)
    np.testing.assert_allclose(matrices, expected, atol=1e-5)
