"""Degrading a clean image in the ways that the papers do, and making phantoms.

Every random function takes a `seed`, an integer or a generator, and returns a new float array in the image's
own units. Nothing is clipped.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .core.axes import resolve_axes
from .psf.preparation import checked_psf

__all__ = [
    "blur",
    "gamma",
    "gaussian",
    "gaussian_mixture",
    "hot_pixels",
    "laplace_gaussian",
    "nested_spheres",
    "random_valued",
    "salt_and_pepper",
    "scratches",
    "shot",
]

Seed = int | np.random.Generator | None
Floats = NDArray[np.float64]


def _start(image: ArrayLike, seed: Seed, **sizes: ArrayLike) -> tuple[Floats, np.random.Generator]:
    for name, size in sizes.items():
        most = 1 if name == "share" else np.inf
        if not np.all((np.asarray(size) >= 0) & (np.asarray(size) <= most)):
            raise ValueError(f"{name} cannot be {size!r}. Give {'0 to 1' if most == 1 else 'zero or more'}.")
    return np.array(image, float), np.random.default_rng(seed)


def _limits(image: ArrayLike, limits: tuple[float, float] | None) -> tuple[float, float]:
    if limits is not None:
        return limits
    array = np.asarray(image)
    low, high = float(np.nanmin(array)), float(np.nanmax(array))
    if array.dtype == np.uint8:
        return 0.0, 255.0
    return (0.0, 1.0) if low >= 0 and high <= 1 else (min(low, 0.0), high)


def blur(image: ArrayLike, psf: ArrayLike, axes: str | None = None) -> Floats:
    """Convolve with a PSF under a mirrored border.

    Parameters
    ----------
    image : array
    psf : array
        2-D or 3-D, centred at ``shape // 2``. It is normalised.
    axes : str, optional
        As for `restore`.
    """
    from scipy.signal import convolve

    clean, kernel = np.asarray(image, float), checked_psf(psf)
    letters = resolve_axes(clean.shape, axes, kernel.ndim)
    spatial = [axis for axis, letter in enumerate(letters) if letter in "ZYX"[-kernel.ndim :]]
    if len(spatial) != kernel.ndim:
        raise ValueError(f"The PSF has {kernel.ndim} axes, more than the image's spatial ones. Name Z in `axes`.")
    kernel = np.expand_dims(kernel / kernel.sum(), [axis for axis in range(clean.ndim) if axis not in spatial])
    padded = np.pad(clean, [(n - 1 - n // 2, n // 2) for n in kernel.shape], "symmetric")
    return convolve(padded, kernel, "valid")


def gaussian(image: ArrayLike, sigma: float, seed: Seed = 0) -> Floats:
    """Add white Gaussian noise.

    Parameters
    ----------
    image : array
    sigma : float
        Its standard deviation.
    seed : int or Generator
    """
    clean, rng = _start(image, seed, sigma=sigma)
    return clean + rng.normal(0, sigma, clean.shape)


def gaussian_mixture(
    image: ArrayLike, sigmas: Sequence[float], shares: Sequence[float], means: ArrayLike = 0.0, seed: Seed = 0
) -> Floats:
    """Add to each pixel noise from one of several Gaussians.

    Parameters
    ----------
    image : array
    sigmas, shares, means : sequence of float
        Each component's standard deviation, relative share of the pixels, and mean.
    seed : int or Generator
    """
    clean, rng = _start(image, seed, sigmas=sigmas, shares=shares)
    if len(sigmas) != len(shares):
        raise ValueError(f"There are {len(sigmas)} sigmas and {len(shares)} shares. Give a share for each.")
    which = rng.choice(len(sigmas), clean.shape, p=np.divide(shares, np.sum(shares)))
    return clean + rng.normal(np.broadcast_to(means, len(sigmas))[which], np.asarray(sigmas)[which])


def laplace_gaussian(image: ArrayLike, share: float, scale: float, sigma: float, seed: Seed = 0) -> Floats:
    """Add Laplace noise to a share of the pixels, and Gaussian noise to the rest.

    Parameters
    ----------
    image : array
    share, scale : float
        The Laplace noise's share and scale b.
    sigma : float
        The Gaussian's standard deviation.
    seed : int or Generator
    """
    clean, rng = _start(image, seed, share=share, scale=scale, sigma=sigma)
    heavy = rng.random(clean.shape) < share
    return clean + np.where(heavy, rng.laplace(0, scale, clean.shape), rng.normal(0, sigma, clean.shape))


def salt_and_pepper(
    image: ArrayLike, share: float, limits: tuple[float, float] | None = None, seed: Seed = 0
) -> Floats:
    """Set a share of the values to one or the other end of the range.

    Parameters
    ----------
    image : array
    share : float
    limits : tuple of float, optional
        The range. Unset, it is 0–255 for 8 bits, 0–1 for an image within that, and otherwise the image's.
    seed : int or Generator
    """
    clean, rng = _start(image, seed, share=share)
    return np.where(rng.random(clean.shape) < share, rng.choice(_limits(image, limits), clean.shape), clean)


def random_valued(image: ArrayLike, share: float, limits: tuple[float, float] | None = None, seed: Seed = 0) -> Floats:
    """Replace a share of the values by uniform ones.

    Parameters
    ----------
    image, share, limits, seed
        As for `salt_and_pepper`.
    """
    clean, rng = _start(image, seed, share=share)
    return np.where(rng.random(clean.shape) < share, rng.uniform(*_limits(image, limits), clean.shape), clean)


def hot_pixels(image: ArrayLike, share: float, height: float, seed: Seed = 0) -> Floats:
    """Add charge to a share of the pixels.

    Parameters
    ----------
    image : array
    share : float
    height : float
        The mean charge. Each is at least half of it.
    seed : int or Generator
    """
    clean, rng = _start(image, seed, share=share, height=height)
    return clean + (rng.random(clean.shape) < share) * height / 2 * (1 + rng.exponential(1, clean.shape))


def gamma(image: ArrayLike, speckle: float, sigma: float = 0.0, seed: Seed = 0) -> Floats:
    """Add Gaussian noise, and multiply by Gamma noise with a mean of 1.

    Parameters
    ----------
    image : array
    speckle : float
        The Gamma noise's standard deviation: 1 / √looks.
    sigma : float
        The Gaussian's standard deviation.
    seed : int or Generator
    """
    clean, rng = _start(image, seed, speckle=speckle, sigma=sigma)
    factor = rng.gamma(speckle**-2, speckle**2, clean.shape) if speckle else 1.0
    return (clean + rng.normal(0, sigma, clean.shape)) * factor


def shot(image: ArrayLike, gain: float, read_noise: float = 0.0, offset: float = 0.0, seed: Seed = 0) -> Floats:
    """Count photons as a camera does.

    Parameters
    ----------
    image : array
        The light, with no offset.
    gain : float
        Image units for each photon.
    read_noise, offset : float
        The Gaussian noise and the constant that are then added.
    seed : int or Generator
    """
    clean, rng = _start(image, seed, gain=gain, read_noise=read_noise)
    counted = gain * rng.poisson(np.maximum(clean, 0) / gain) if gain else clean
    return counted + rng.normal(offset, read_noise, clean.shape)


def scratches(
    image: ArrayLike, count: int, value: float | None = None, axes: str | None = None, seed: Seed = 0
) -> Floats:
    """Draw thin curves of one value across every plane.

    Parameters
    ----------
    image : array
    count : int
    value : float, optional
        Unset, the top of the range; see `salt_and_pepper`.
    axes : str, optional
        As for `restore`.
    seed : int or Generator
    """
    from skimage.draw import bezier_curve

    drawn, rng = _start(image, seed, count=count)
    letters = resolve_axes(drawn.shape, axes)
    planes = np.moveaxis(drawn, (letters.index("Y"), letters.index("X")), (0, 1))
    curve = {"weight": 1, "shape": planes.shape[:2]}
    for _ in range(count):
        points = rng.integers(0, planes.shape[:2], (3, 2)).ravel()
        rows, columns = bezier_curve(*points.tolist(), **curve)
        for extra in (0, 1):
            planes[rows, np.minimum(columns + extra, planes.shape[1] - 1)] = (
                _limits(image, None)[1] if value is None else value
            )
    return drawn


def nested_spheres(size: int, radii: Sequence[float], densities: Sequence[float]) -> tuple[Floats, Floats]:
    """Return the exact projection and the central slice of concentric spheres.

    Parameters
    ----------
    size : int
        The images' side. The centre is in their middle.
    radii, densities : sequence of float
        Each shell's outer radius in pixels, from the inside out, and its density for each pixel of path.

    Returns
    -------
    projection, density : array
    """
    distance = np.hypot(*(np.indices((size, size)) - (size - 1) / 2))
    projection, density = np.zeros((2, size, size))
    for radius, inside, outside in zip(radii, densities, [*densities[1:], 0], strict=True):
        projection += (inside - outside) * 2 * np.sqrt(np.clip(radius**2 - distance**2, 0, None))
        density += (inside - outside) * np.clip(radius + 0.5 - distance, 0, 1)
    return projection, density
