"""Drawn scenes and simple detectors, written apart from those that the networks were trained on."""

import numpy as np
from scipy import ndimage

SHAPE = (128, 128)


def field(rng, width, shape=SHAPE):
    values = ndimage.gaussian_filter(rng.normal(size=shape), width)
    return values / values.std()


def tissue(rng, shape=SHAPE):
    """Soft-edged bodies with some texture, from 0 to about 1."""
    return ndimage.gaussian_filter((field(rng, 6, shape) > 0.4) * (0.8 + 0.12 * field(rng, 2.5, shape)), 1.1)


def point_sources(rng, heights, width, shape=SHAPE):
    """Gaussian spots off the grid, one in each of some cells of 16 pixels."""
    cells = rng.choice(np.prod(np.array(shape) // 16), len(heights), replace=False)
    centres = 16 * np.transpose(np.unravel_index(cells, np.array(shape) // 16)) + rng.uniform(5, 11, (len(heights), 2))
    y, x = np.indices(shape)
    return sum(
        h * np.exp(-((y - a) ** 2 + (x - b) ** 2) / (2 * width**2)) for h, (a, b) in zip(heights, centres, strict=True)
    )


SCENES = {
    "tissue": tissue,
    "spots": lambda rng, shape=SHAPE: point_sources(rng, rng.lognormal(0, 0.7, np.prod(shape) // 500), 1.0, shape),
    "sheets": lambda rng, shape=SHAPE: ndimage.gaussian_filter(1.0 * (abs(field(rng, 6, shape)) < 0.15), 0.8),
}


# Each detector takes photons, and returns a frame and the function that gives a noise-free frame.
def counter(rng, light):
    return rng.poisson(light).astype(float), lambda x: x


def cmos(rng, light):
    return (2.2 * rng.poisson(light) + rng.normal(200, 4, light.shape)).round(), lambda x: 2.2 * x + 200


def amplified(rng, light):
    return (rng.gamma(rng.poisson(light), 25) + rng.normal(300, 8, light.shape)).round(), lambda x: 25 * x + 300


def _spreading(response, read_noise):
    return lambda rng, light: (response(1.0 * rng.poisson(light)) + rng.normal(0, read_noise, light.shape), response)


scanner = _spreading(lambda x: 12 * ndimage.convolve1d(x, [0, 0, 0.6, 0.3, 0.1], -1) + 40, 2)
screen = _spreading(lambda x: 9 * ndimage.gaussian_filter(x, 0.75) + 6 * ndimage.gaussian_filter(x, 3) + 150, 3)
resampled = _spreading(lambda x: ndimage.shift(3 * x, (0.4, 0.3), order=1, mode="reflect") + 100, 0.3)
DETECTORS = [counter, cmos, amplified, scanner, screen, resampled]


def imaged(rng, light, kernel, detector):
    frame, response = detector(rng, ndimage.convolve(light, kernel))
    return frame, response(light)
