"""A microscope's PSF from its optics, by the scalar model of Gibson and Lanni.

S. F. Gibson and F. Lanni, "Experimental test of an analytical model of aberration in an oil-immersion
objective lens used in three-dimensional light microscopy". The coverslip and the immersion medium are taken to
be those that the objective was designed for, so the aberration is that of focusing into the sample.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .computed import with_optics
from .kernels import Kernel

_MOST_VOXELS = 1e8
_CELL_INDEX = 1.38  # The refractive index of a sample whose own was not given.
_AIRY_RADIUS = 0.61  # In units of wavelength / NA.
_EXCITATION_RATIO = 0.94  # The default excitation wavelength, over the emission's.
_CONE_SHARE = 0.6  # The share of the light cone's radius, at the last plane, that the default shape holds.
# A PSF for a stack reaches at most this many pixels along each axis. Haze from farther away is all but level.
_FARTHEST = 127
_PIXELS_PER_WAVELENGTH = 1e-2, 300  # Outside this range, the two lengths are taken to be in different units.


def widefield(
    na: float,
    wavelength: float,
    spacing: float | Sequence[float],
    shape: Sequence[int] | None = None,
    *,
    immersion_index: float = 1.515,
    sample_index: float | None = None,
    depth: float = 0.0,
) -> Kernel:
    """Return a widefield fluorescence microscope's PSF.

    Parameters
    ----------
    na : float
        The numerical aperture.
    wavelength : float
        The emission wavelength in vacuum. All lengths are in one unit, such as µm.
    spacing : float or sequence of float
        The pixel size: (Z, Y, X) for a volume, or one or two values for the plane of focus.
    shape : sequence of int, optional
        Even sides are made odd. Unset, it holds the cone of light for several depths of focus, and `restore`
        computes it again as large as a stack needs.
    immersion_index, sample_index : float
        The refractive indices. Unset, the sample's is the immersion medium's.
    depth : float
        The source's distance from the coverslip. The PSF is centred on its brightest plane.

    Examples
    --------
    >>> widefield(1.4, 0.52, (0.2, 0.1, 0.1), (15, 31, 31)).shape
    (15, 31, 31)
    """
    lens = _Lens(na, immersion_index, sample_index or immersion_index, depth)
    grid = _Grid(lens, wavelength, spacing, shape, planes_of_focus=6)
    optics = _arguments("widefield", na, wavelength, spacing, immersion_index, sample_index, depth)
    return with_optics(grid.round(*lens.profiles(wavelength, grid)), optics | {"any_shape": shape is None})


def confocal(
    na: float,
    wavelength: float,
    spacing: float | Sequence[float],
    shape: Sequence[int] | None = None,
    *,
    excitation: float | None = None,
    pinhole: float = 1.0,
    immersion_index: float = 1.515,
    sample_index: float | None = None,
    depth: float = 0.0,
) -> Kernel:
    """Return a confocal microscope's PSF: the excitation's, times the emission's as seen through the pinhole.

    Parameters
    ----------
    na, wavelength, spacing, shape, immersion_index, sample_index, depth
        As for `widefield`.
    excitation : float, optional
        The excitation wavelength. Unset, it is 6 % shorter than the emission's.
    pinhole : float
        The pinhole's diameter in Airy units.
    """
    from scipy.signal import fftconvolve

    lens = _Lens(na, immersion_index, sample_index or immersion_index, depth)
    grid = _Grid(lens, wavelength, spacing, shape, planes_of_focus=2.5)
    if not pinhole > 0 or not (excitation is None or excitation > 0):
        raise ValueError("The pinhole and the excitation wavelength have to be above zero.")
    opening = _opening(pinhole * _AIRY_RADIUS * wavelength / na, grid)
    detected = fftconvolve(lens.intensity(wavelength, grid), opening[None], "same", axes=(1, 2))
    optics = _arguments("confocal", na, wavelength, spacing, immersion_index, sample_index, depth)
    optics |= {"excitation": excitation and float(excitation), "pinhole": float(pinhole)}
    kernel = grid.binned(lens.intensity(excitation or _EXCITATION_RATIO * wavelength, grid) * np.maximum(detected, 0))
    return with_optics(kernel, optics)


def two_photon(
    na: float,
    wavelength: float,
    spacing: float | Sequence[float],
    shape: Sequence[int] | None = None,
    *,
    immersion_index: float = 1.515,
    sample_index: float | None = None,
    depth: float = 0.0,
) -> Kernel:
    """Return a two-photon microscope's PSF: the square of the excitation's intensity.

    Parameters
    ----------
    na, spacing, shape, immersion_index, sample_index, depth
        As for `widefield`.
    wavelength : float
        The laser's wavelength in vacuum.
    """
    lens = _Lens(na, immersion_index, sample_index or immersion_index, depth)
    grid = _Grid(lens, wavelength, spacing, shape, planes_of_focus=2)
    radii, profiles = lens.profiles(wavelength, grid)
    optics = _arguments("two_photon", na, wavelength, spacing, immersion_index, sample_index, depth)
    return with_optics(grid.round(radii, profiles**2), optics)


def light_sheet(
    na: float,
    wavelength: float,
    spacing: float | Sequence[float],
    shape: Sequence[int] | None = None,
    *,
    thickness: float,
    immersion_index: float = 1.333,
    sample_index: float | None = None,
    depth: float = 0.0,
) -> Kernel:
    """Return a light-sheet microscope's PSF: the detecting objective's, times a Gaussian sheet in its focal plane.

    Parameters
    ----------
    na, wavelength, spacing, shape, immersion_index, sample_index, depth
        As for `widefield`, of the detecting objective.
    thickness : float
        The sheet's full width at half its height.
    """
    if not thickness > 0:
        raise ValueError("The sheet's thickness has to be above zero.")
    lens = _Lens(na, immersion_index, sample_index or immersion_index, depth)
    grid = _Grid(lens, wavelength, spacing, shape, planes_of_focus=1.5 * thickness / lens.depth_of_focus(wavelength))
    radii, profiles = lens.profiles(wavelength, grid)
    sheet = 0.5 ** ((2 * (grid.defocus - grid.defocus.mean()) / thickness) ** 2)
    optics = _arguments("light_sheet", na, wavelength, spacing, immersion_index, sample_index, depth)
    return with_optics(grid.round(radii, sheet[:, None] * profiles), optics | {"thickness": float(thickness)})


def at_depth(optics: Mapping[str, Any], shape: Sequence[int], wavelengths: float) -> Kernel:
    """Return the PSF of some `optics_of` for a source that lies so many wavelengths deep in the sample."""
    deeper = {**optics, "depth": wavelengths * optics.get("wavelength", 0)}
    return _computed(deeper | {"sample_index": optics.get("sample_index") or _CELL_INDEX}, shape)


def for_stack(optics: Mapping[str, Any], planes: int) -> Kernel:
    """Return the widefield PSF that reaches from any plane of a stack to any other, and holds its cone of light."""
    with _intact():
        reach, na, (step, *pixel) = min(planes - 1, _FARTHEST), optics["na"], optics["spacing"]
        cone = reach * step * np.tan(np.arcsin(na / optics["immersion_index"])) + 5 * optics["wavelength"] / na
    return _computed(optics, [2 * reach, *(2 * min(int(cone / size) + 1, _FARTHEST) for size in pixel)])


def _computed(optics: Mapping[str, Any], shape: Sequence[int]) -> Kernel:
    with _intact():
        arguments, kinds = dict(optics), {f.__name__: f for f in (widefield, confocal, two_photon, light_sheet)}
        function, whole = kinds[arguments.pop("kind")], arguments.pop("any_shape", False)
        kernel = np.asarray(function(**arguments, shape=shape))
    if whole:  # Every plane holds the same light. What falls beyond its rim is spread over it.
        light = kernel.sum(axis=(-2, -1), keepdims=True)
        kernel += (light.max() - light) / np.prod(kernel.shape[-2:])
    return kernel / kernel.sum()


@contextmanager
def _intact() -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError) as error:
        raise ValueError("The optics that the recipe gives for its PSF are damaged. Save it again.") from error


def _arguments(
    kind: str, na: float, wavelength: float, spacing: Any, immersion: float, sample: float | None, depth: float
) -> dict[str, Any]:
    return {
        "kind": kind,
        "na": float(na),
        "wavelength": float(wavelength),
        "spacing": np.ravel(spacing).astype(float).tolist(),
        "immersion_index": float(immersion),
        "sample_index": sample and float(sample),
        "depth": float(depth),
    }


def _opening(radius: float, grid: "_Grid") -> NDArray:
    """Return the share of a round pinhole's area in each of a grid's fine pixels, which may be oblong."""
    reaches = np.minimum(np.ceil(radius / grid.fine), grid.radii.shape)  # Light from further out is not on the grid.
    y, x = ((np.arange(-n, n + 2) - 0.5) * size / radius for n, size in zip(reaches, grid.fine, strict=True))
    # The area of the unit disk between its centre and each corner of a pixel, signed by the quadrant.
    height, width = np.minimum(np.abs(y), 1)[:, None], np.minimum(np.abs(x), 1)
    inside = np.minimum(width, np.sqrt(1 - height**2))
    under_arc = [(at * np.sqrt(1 - at**2) + np.arcsin(at)) / 2 for at in (inside, width)]
    area = np.outer(np.sign(y), np.sign(x)) * (height * inside + under_arc[1] - under_arc[0])
    return np.diff(np.diff(area, axis=0), axis=1) / np.pi


class _Lens:
    def __init__(self, na: float, immersion: float, sample: float, depth: float) -> None:
        if not 0 < na < immersion:
            raise ValueError(
                f"The numerical aperture {na} has to lie between 0 and the immersion index {immersion}. "
                "Air has 1.0, water 1.33 and oil about 1.515."
            )
        if sample < 1 or depth < 0:
            raise ValueError("The sample's index has to be at least 1, and the depth at least 0.")
        self.na, self.immersion, self.sample, self.depth = na, immersion, sample, depth

    def depth_of_focus(self, wavelength: float) -> float:
        """Return the distance from the focus to the first dark point on the axis."""
        return wavelength / (self.immersion - np.sqrt(self.immersion**2 - self.na**2))

    def _amplitudes(self, wavelength: float, defocus: NDArray, radii: NDArray) -> NDArray:
        from scipy.special import j0, roots_legendre

        wavenumber = 2 * np.pi / wavelength
        turns = wavenumber * self.immersion * (radii.max() + np.abs(defocus).max() + self.depth)
        nodes, weights = roots_legendre(int(min(64 + turns, 4000)))
        # Rays beyond the critical angle do not leave a source deep in the sample.
        sines = (nodes + 1) / 2 * (min(self.na, self.sample) if self.depth > wavelength else self.na)
        in_sample, in_immersion = (np.sqrt(index**2 - sines**2 + 0j) for index in (self.sample, self.immersion))
        path = self.depth * in_sample + np.outer(defocus - self.depth * self.immersion / self.sample, in_immersion)
        return (np.exp(1j * wavenumber * path) * sines * weights) @ j0(wavenumber * np.outer(sines, radii))

    def best_focus(self, wavelength: float) -> float:
        """Return the defocus at which the axis is brightest."""
        trials = np.linspace(-1, 1, 801) * (self.depth / 2 + 1e-9 * wavelength)
        return float(trials[np.abs(self._amplitudes(wavelength, trials, np.zeros(1))).argmax()])

    def profiles(self, wavelength: float, grid: "_Grid") -> tuple[NDArray, NDArray]:
        """Return evenly spaced distances from the axis, and the intensity there in each of a grid's planes."""
        radii = np.arange(0, grid.radii.max() + wavelength, wavelength / self.na / 64)
        return radii, np.abs(self._amplitudes(wavelength, grid.defocus, radii)) ** 2

    def intensity(self, wavelength: float, grid: "_Grid") -> NDArray:
        """Return the intensity on a grid's fine pixels."""
        _require_small(len(grid.defocus) * grid.radii.size)
        radii, profiles = self.profiles(wavelength, grid)
        return np.stack([np.interp(grid.radii, radii, profile) for profile in profiles])


def _require_small(voxels: float) -> None:
    if voxels > _MOST_VOXELS:
        raise ValueError("A PSF of that shape is too large to compute. Give a smaller shape.")


class _Grid:
    """The pixels, each split finely enough to integrate the light that falls on it."""

    def __init__(
        self,
        lens: _Lens,
        wavelength: float,
        spacing: float | Sequence[float],
        shape: Sequence[int] | None,
        planes_of_focus: float,
    ) -> None:
        sizes = np.atleast_1d(np.asarray(spacing, float))
        if len(sizes) > 3 or not (sizes > 0).all() or not wavelength > 0:
            raise ValueError("Give a wavelength and one to three pixel sizes, all above zero and in one unit.")
        if not _PIXELS_PER_WAVELENGTH[0] < wavelength / sizes[-1] < _PIXELS_PER_WAVELENGTH[1]:
            raise ValueError(
                f"A wavelength of {wavelength:g} does not go with pixels of {sizes[-1]:g}. Give both in one unit."
            )
        self._volume, lateral = len(sizes) == 3, np.broadcast_to(sizes[-2:], 2)
        if shape is None:
            height = planes_of_focus * lens.depth_of_focus(wavelength) * self._volume
            width = max(5 * wavelength / lens.na, _CONE_SHARE * height * np.tan(np.arcsin(lens.na / lens.immersion)))
            shape = [2 * int(min(np.ceil(reach), 63)) for reach in (height / sizes[0], *(width / lateral))]
        elif len(shape) != 2 + self._volume or min(shape) < 1:
            raise ValueError(
                f"shape {tuple(shape)} does not go with {len(sizes)} pixel size(s). Give a side for each axis."
            )
        planes, *sides = (n | 1 for n in (1, *shape)[-3:])
        self._split = min(int(np.ceil(lateral.max() * 8 * lens.na / wavelength)) | 1, 9)
        _require_small(max(planes, self._split**2) * np.prod(sides, dtype=float))
        self.fine = lateral / self._split
        y, x = (
            (np.arange(n * self._split) - n * self._split // 2) * size for n, size in zip(sides, self.fine, strict=True)
        )
        self.radii = np.hypot.outer(y, x)
        self.defocus = lens.best_focus(wavelength) + (np.arange(planes) - planes // 2) * sizes[0]

    def round(self, radii: NDArray, profiles: NDArray) -> Kernel:
        """Return `binned` for light that depends only on the distance from the axis, with no array of fine pixels."""
        from scipy import sparse

        (height, width), split = self.radii.shape, self._split
        pixels = np.add.outer(np.arange(height) // split * (width // split), np.arange(width) // split).ravel()
        below, share = np.divmod(self.radii.ravel() / radii[1], 1)
        entries = np.tile(pixels, 2), np.concatenate([below, below + 1]).astype(int)
        pooling = sparse.csr_array((np.concatenate([1 - share, share]), entries), (pixels[-1] + 1, len(radii)))
        kernel = np.ascontiguousarray((pooling @ profiles.T).T).reshape(-1, height // split, width // split)
        return (kernel if self._volume else kernel[0]) / kernel.sum()

    def binned(self, fine: NDArray) -> Kernel:
        """Return the light in each whole pixel, normalised."""
        planes, height, width = fine.shape
        split = self._split
        kernel = fine.reshape(planes, height // split, split, width // split, split).sum(axis=(2, 4))
        return (kernel if self._volume else kernel[0]) / kernel.sum()
