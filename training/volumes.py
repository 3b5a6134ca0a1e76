"""Drawn specimens in three dimensions, and the microscopes that image them."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scenes import between
from scipy import fft, ndimage, signal

from napari_restore import psf

VOLUME = (14, 104, 104)
MARGIN = np.array([5, 8, 8])  # Light also comes from beyond a stack.


def _cloud(rng: Generator, shape: tuple[int, ...], width: float, flattening: float) -> NDArray:
    """Draw a smooth random field of unit variance."""
    spectrum = fft.rfftn(rng.standard_normal(shape, np.float32))
    values = fft.irfftn(ndimage.fourier_gaussian(spectrum, (width / flattening, width, width), shape[-1]), shape)
    return (values - values.mean()) / values.std()


def specimen(rng: Generator, shape: tuple[int, ...]) -> NDArray:
    """Draw points, fibres, bodies, shells and diffuse stain, in planes that lie up to four pixels apart."""
    flattening, scene = between(rng, 1, 4), np.zeros(shape, np.float32)

    def cloud(low: float, high: float) -> NDArray:
        return _cloud(rng, shape, between(rng, low, high), flattening)

    for kind in rng.integers(5, size=rng.integers(1, 4)):
        if kind == 0:
            part = (rng.random(shape) < between(rng, 1e-4, 5e-3)) * rng.lognormal(0, rng.uniform(0, 0.9), shape)
        elif kind == 1:
            part = np.hypot(cloud(5, 10), cloud(5, 10)) < between(rng, 0.1, 0.3)
        elif kind == 2:
            part = (cloud(2.5, 10) > rng.uniform(0.2, 2)) * np.exp(rng.uniform(0, 0.5) * cloud(0.8, 3))
        elif kind == 3:
            part = np.abs(cloud(3, 10) - rng.uniform(0, 2)) < between(rng, 0.08, 0.3)
        else:
            part = np.logaddexp(0, 2 * cloud(4, 12) + rng.random() * cloud(1, 3))
        width = between(rng, 0.3, 1.3 if kind == 0 else 2)
        part = ndimage.gaussian_filter(part.astype(np.float32), (width / flattening, width, width))
        scene += between(rng, 0.15, 1) * part / (part.max() + 1e-9)
    if rng.random() < 0.35:  # The stack holds the whole specimen.
        inside = np.abs(np.arange(shape[0]) - shape[0] / 2) < rng.uniform(0.12, 0.3) * shape[0]
        scene *= ndimage.gaussian_filter1d(inside, 1, output=np.float32)[:, None, None]
    return scene


def microscope(rng: Generator, widefield: float) -> NDArray:
    """Draw the PSF of a widefield microscope, with some chance, or else of a confocal one."""
    if rng.random() < widefield:
        pixel = between(rng, 0.06, 0.18)
        spacing = (pixel * rng.uniform(1.5, 4), pixel, pixel)
        kernel = psf.widefield(na=rng.uniform(0.8, 1.3), wavelength=0.52, spacing=spacing, shape=(19, 31, 31))
    else:
        kernel = psf.gaussian(between(rng, 0.6, 2) * np.array([between(rng, 0.5, 2), 1, 1]))
    return (kernel / kernel.sum()).astype(np.float32)


def inside(volume: NDArray) -> NDArray:
    """Return a volume without its `MARGIN`."""
    return volume[tuple(slice(each, -each) for each in MARGIN)]


def draw_volume(rng: Generator) -> NDArray:
    """Return a specimen as a microscope sees it or, as in tomography, hardly blurred."""
    scene = specimen(rng, tuple(VOLUME + 2 * MARGIN))
    return inside(scene if rng.random() < 0.2 else signal.fftconvolve(scene, microscope(rng, 0.45), "same"))
