"""Blurred training examples: random optics, a PSF that is known only roughly, and the product's deconvolutions."""

from dataclasses import replace

import numpy as np
from detectors import Exposure, additive, counting, speckle
from examples import Pool, drawn_known, stars
from numpy.random import Generator
from numpy.typing import NDArray
from scenes import SIDE, between
from scipy import ndimage, signal

from napari_restore import Settings, psf
from napari_restore.core.filters import smooth
from napari_restore.models import MODELS
from napari_restore.pipeline.blind.width import fitting_scale
from napari_restore.pipeline.fit.measurement import measure
from napari_restore.pipeline.learnt.calibrate import calibrate
from napari_restore.pipeline.learnt.candidates import candidates
from napari_restore.pipeline.learnt.solve import before_deconvolution
from napari_restore.pipeline.predict.inputs import BASE, optics_summary, sharpening_inputs
from napari_restore.pipeline.predict.prediction import predict
from napari_restore.pipeline.prepare.group import prepare
from napari_restore.pipeline.prepare.units import Units
from napari_restore.pipeline.request import Request

_CROP, _VOLUME = 112, (20, 56, 56)
_VOLUME_SHARE, _SLICES = 0.09, 6


def _shake(rng: Generator) -> NDArray:
    """Draw the path of a shaking camera."""
    path = ndimage.gaussian_filter1d(rng.normal(size=(2, 300)), between(rng, 10, 80)).cumsum(axis=1)
    path = (path - path.mean(axis=1, keepdims=True)) * between(rng, 4, 20) / np.ptp(path, axis=1).max()
    reach = int(np.abs(path).max()) + 2
    return smooth(np.histogram2d(*path, 2 * reach + 1, [(-reach - 0.5, reach + 0.5)] * 2)[0], between(rng, 0.35, 0.7))


def _kernel(rng: Generator) -> NDArray:
    kind, width = rng.random(), between(rng, 0.7, 3.2)
    if kind < 0.5:
        return psf.gaussian((width, width * rng.choice([1, 1, between(rng, 0.7, 1.4)])))
    if kind < 0.62:  # A core and a halo, as of a microscope or a scintillator.
        squares, share = np.sum((np.indices((33, 33)) - 16) ** 2, axis=0), rng.uniform(0.1, 0.7)
        core, halo = (np.exp(-squares / (2 * each**2)) / each**2 for each in (0.7 * width, between(rng, 3, 6)))
        return (1 - share) * core + share * halo
    if kind < 0.72:
        return psf.disk(2 * width) if rng.random() < 0.7 else np.ones((2 * int(width) + 3,) * 2)
    return psf.motion(between(rng, 4, 20), rng.uniform(0, 180)) if kind < 0.8 else _shake(rng)


def _as_known(rng: Generator, kernel: NDArray) -> NDArray:
    """Return the PSF that a user gives: often exact, but also a little off, or far too wide or narrow."""
    scale = np.exp(rng.choice([0, rng.normal(0, 0.05), rng.uniform(-0.25, 0.35)], p=[0.64, 0.24, 0.12]))
    given = kernel if scale == 1 else np.maximum(psf.resample(kernel, scale, 1), 0)
    if rng.random() < 0.12:
        given = given * rng.lognormal(0, between(rng, 0.05, 0.3), given.shape)
    return given / given.sum()


def _planar(rng: Generator, pool: Pool) -> tuple[Exposure, NDArray, NDArray]:
    """Return a blurred frame, the sharp truth in its units, and the PSF."""
    scene, soft = pool[rng.integers(len(pool))]
    scene = np.rot90(scene, rng.integers(4))[:: rng.choice([1, -1])]
    if not soft and rng.random() < 0.35:
        scene = smooth(scene, between(rng, 0.4, 1.4))
    if rng.random() < 0.22:
        scene = scene * rng.choice([0, between(rng, 0.01, 1)]) + stars(rng, SIDE, between(rng, 0.35, 1.6))
    if rng.random() < 0.09:
        debris = np.abs(np.indices(scene.shape) - rng.integers(30, SIDE - 30, (2, 1, 1))).max(axis=0) < between(
            rng, 2, 9
        )
        scene = scene + between(rng, 5, 300) * smooth(debris, between(rng, 0.6, 2))
    kernel, (top, left) = _kernel(rng), rng.integers(20, SIDE - _CROP - 19, 2)
    kernel, window = kernel / kernel.sum(), np.s_[top : top + _CROP, left : left + _CROP]
    blurred = np.maximum(signal.fftconvolve(scene, kernel, "same")[window], 0).astype(np.float32)
    detector = (counting, additive, speckle)[rng.choice(3, p=[0.8, 0.18, 0.02] if soft else [0.45, 0.5, 0.05])]
    gain = between(rng, 1, 25) if detector is not speckle else 1
    exposure = detector(rng, blurred * np.float32(gain))
    return exposure, exposure.response(np.ascontiguousarray(gain * scene[window], np.float32)), kernel


def _solid(rng: Generator) -> tuple[Exposure, NDArray, NDArray]:
    """The same for a stack of points, fibres, bodies or shells under a microscope."""
    shape, scene = tuple(np.add(_VOLUME, (8, 16, 16))), 0.0

    def cloud(width: float) -> NDArray:
        values = ndimage.gaussian_filter(
            rng.standard_normal(shape, np.float32), (width / between(rng, 1, 2.5), width, width)
        )
        return values / values.std()

    for kind in rng.integers(4, size=rng.integers(1, 3)):
        if kind == 0:
            part = (rng.random(shape) < between(rng, 1e-4, 5e-3)) * rng.lognormal(0, 0.7, shape)
        elif kind == 1:
            part = 1.0 * (np.hypot(cloud(width := between(rng, 5, 10)), cloud(width)) < between(rng, 0.1, 0.3))
        elif kind == 2:
            part = (cloud(between(rng, 3, 10)) > rng.uniform(0.5, 2)) * np.exp(rng.uniform(0, 0.5) * cloud(1.5))
        else:
            part = 1.0 * (np.abs(cloud(between(rng, 4, 10)) - rng.uniform(0.5, 2)) < between(rng, 0.1, 0.3))
        part = ndimage.gaussian_filter(part, between(rng, 0.2, 1.3))
        scene = scene + between(rng, 0.3, 1) * part / (part.max() + 1e-9)
    if rng.random() < 0.5:  # The stack holds the whole specimen.
        scene = (
            scene
            * ndimage.gaussian_filter1d(np.abs(np.arange(shape[0]) - shape[0] / 2) < 7.0, 1, output=float)[
                :, None, None
            ]
        )
    if rng.random() < 0.6:
        pixel = between(rng, 0.06, 0.14)
        kernel = psf.widefield(
            na=rng.uniform(0.9, 1.3),
            wavelength=0.52,
            spacing=(pixel * rng.uniform(1.5, 3.5), pixel, pixel),
            shape=(19, 31, 31),
        )
    else:
        kernel = psf.gaussian(between(rng, 0.8, 2) * np.array([between(rng, 0.7, 2), 1, 1]))
    window, peak, ground = np.s_[4:-4, 8:-8, 8:-8], between(rng, 50, 2e5), between(rng, 0.1, 50)
    light = peak * np.maximum(signal.fftconvolve(scene, kernel / kernel.sum(), "same")[window], 0) + ground
    frame = rng.poisson(light) + rng.normal(0, between(rng, 0.3, 4), light.shape)
    return Exposure(frame, light), peak * scene[window] + ground, kernel / kernel.sum()


def _before_sharpening(frame: NDArray, known: NDArray | None, kernel: NDArray) -> tuple[tuple, Units] | None:
    """Run the product up to its deconvolution, so that the network meets the errors of the real noise fit."""
    settings = Settings(replace(MODELS["auto"], yields_to_solver=False), psf=kernel, axes="ZYX"[-frame.ndim :])
    request = Request(frame, settings, None if known is None else ~known)
    prepared = prepare(request, request.groups()[0])
    data = prepared.tile.data
    measured = measure(request, prepared, predict(*data, prepared.levels, prepared.step))
    plan = calibrate(request, prepared, measured).plan
    operator = prepared.sample.operator(prepared.setup.geometry.narrowed(fitting_scale(prepared, measured)), data)
    if (blurred := before_deconvolution(data, operator, plan, measured.local)) is None:
        return None
    return (blurred, operator, plan.noise.profile.spectra[0].colour), prepared.setup.units


def sharpening_examples(rng: Generator, pool: Pool) -> list[tuple[NDArray, ...]]:
    """Return for each of some planes the inputs, the right change in their unit, and two weights for its error."""
    volume = rng.random() < _VOLUME_SHARE
    exposure, truth, kernel = _solid(rng) if volume else _planar(rng, pool)
    frame, known = exposure.frame, None if volume else drawn_known(rng, 0.1, most=0.15, side=_CROP)
    top = np.quantile(frame, 1 - between(rng, 0.001, 0.04)) if rng.random() < 0.1 else np.inf
    bottom = np.quantile(frame, between(rng, 0.01, 0.2)) if rng.random() < 0.1 else -np.inf
    reached = _before_sharpening(np.clip(frame, bottom, top).astype(np.float32), known, _as_known(rng, kernel))
    if reached is None or reached[0][0].guide.size != frame.size:
        return []
    (data, operator, colour), units = reached
    truth = units.to_working(np.maximum(truth, bottom)).reshape(data.guide.shape)
    found, examples = candidates(data, operator), []
    optics = optics_summary(operator.own_share, volume, colour)
    for z in rng.choice(truth.shape[1], _SLICES if volume else 1, replace=False):
        planes, misfits = ([each[0, z] for each in part] for part in found[:2])
        noise, right = (np.sqrt(data.variance[0, z]), np.sqrt(data.guide_variance[0, z])), truth[0, z]
        inputs = sharpening_inputs(planes, misfits, *noise, data.dark, optics)
        counted = 1 if known is None else np.minimum(0.01 + 3 * smooth(known, 1), 1) ** 2
        # The error counts against the input's nearby, so the dark half matters, and against the best
        # candidate's overall.
        before = smooth((data.cleaned[0, z] - right) ** 2, 4)
        before += 0.03 * np.median(before) + 1e-16
        best = min(np.mean((plane - right) ** 2 * counted) for plane in planes) + 1e-16
        weights = counted * inputs.unit**2 / np.stack([before, np.full_like(before, 4 * best)])
        examples.append(
            (inputs.detail, inputs.context, inputs.removals, ((right - planes[BASE]) / inputs.unit)[None], weights)
        )
    return examples
