"""Any blur, on a periodic domain whose margin keeps the frame from wrapping round."""

from copy import copy
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..core.arrays import Array, Shape, flat
from ..core.parallel import in_parts, kernel, threads
from ..core.splitting import Symbol, Term
from .base import Operator, Spacing, frequencies
from .mirror import Mirror
from .transforms import coupled_axes, transform


class FourierConvolution(Operator):
    """Convolution on a periodic domain of the given `shape`, with the frame in its middle.

    A step needs two real transforms each way. They travel as the two parts of one complex array, which
    SciPy transforms in place.
    """

    periodic = True

    def __init__(
        self, psf: NDArray, frame: Shape, spacing: Spacing, shape: tuple[int, ...], mirrored: bool = False
    ) -> None:
        super().__init__(frame, spacing)
        self._place(shape, tuple((padded - n) // 2 for padded, n in zip(shape, frame, strict=True)))
        self._axes = coupled_axes(shape, spacing)
        self._mirrored = mirrored
        self.own_share, self.blurs_depth = float((psf**2).sum()), len(psf) > 1
        if mirrored:
            self.prior_weight = np.zeros(shape, np.float32)
            self.prior_weight[self.interior[1:]] = 1
        wrapped = np.zeros(shape if 1 in self._axes else (1, *shape[1:]), np.float32)
        places = ((np.arange(n) - n // 2) % length for n, length in zip(psf.shape, shape, strict=True))
        np.add.at(wrapped, np.ix_(*places), psf.astype(np.float32))
        self._gains = fft.rfftn(wrapped, workers=threads(wrapped.size))
        self._packed = np.empty((1, *shape), np.complex64)

    def _filter(self, image: Array, gains: NDArray) -> Array:
        workers, sides = threads(image.size), [image.shape[axis] for axis in self._axes]
        spectrum = fft.rfftn(image, axes=self._axes, workers=workers)
        spectrum *= gains
        return fft.irfftn(spectrum, sides, self._axes, overwrite_x=True, workers=workers)

    def forward(self, image: Array) -> Array:
        return self._filter(image, self._gains)

    def adjoint(self, data: Array) -> Array:
        return self._filter(data, self._gains.conj())

    def invert(self, symbol: Symbol) -> Array:
        z, y, x = frequencies(self.shape, periodic=True)
        depth, _, half = self._gains.shape
        return 1 / (np.abs(self._gains) ** 2 + symbol((z[:depth], y, x[..., :half])))

    def solve(self, inverse: Array, target: Array, pull: Array, previous: Array) -> None:
        for colour in range(len(pull)):
            self._solve_colour(inverse, flat(target[colour]), flat(pull[colour]))

    def _solve_colour(self, inverse: Array, target: Array, pull: Array) -> None:
        packed, size = self._packed, pull.size
        parts = packed.reshape(-1).view(np.float32)
        in_parts(lambda a, b: _pack(pull[a:b], target[a:b], parts[2 * a : 2 * b]), size, size)
        transform(fft.fftn, packed, self._axes)
        spectrum, gains = packed[0].view(np.float32), self._gains.view(np.float32)
        in_parts(lambda a, b: _divide(spectrum, gains, inverse, a, b), self.shape[1], size)
        transform(fft.ifftn, packed, self._axes)
        in_parts(lambda a, b: _unpack(pull[a:b], target[a:b], parts[2 * a : 2 * b]), size, size)

    def constraints(self, colours: int) -> list[Term]:
        return [Mirror((colours, *self.shape), self.interior)] if self._mirrored else []

    def make_feasible(self, image: Array) -> Array:
        return self.embed(self.crop(image)) if self._mirrored else image

    def clone(self) -> Self:
        twin = copy(self)
        twin._packed = np.empty_like(self._packed)
        return twin


@kernel
def _pack(real: Array, imaginary: Array, parts: Array) -> None:
    for i in range(real.size):
        parts[2 * i], parts[2 * i + 1] = real[i], imaginary[i]


@kernel
def _unpack(real: Array, imaginary: Array, parts: Array) -> None:
    for i in range(real.size):
        real[i], imaginary[i] = parts[2 * i], parts[2 * i + 1]


@kernel
def _divide(packed: Array, gains: Array, inverse: Array, first_row: int, last_row: int) -> None:
    """Turn the spectrum of pull + i·target into that of u + i·Hu, a pair of opposite frequencies at a time.

    Complex values come as pairs of real ones, since only then do the loops vectorise.
    """
    depth, height, width = packed.shape[0], packed.shape[1], packed.shape[2] // 2
    index, one, two = np.uint64, np.uint64(1), np.uint64(2)
    opposite = np.empty(gains.shape[2], np.float32)
    for z in range(depth):
        level, far_z = (z, -z % depth) if len(gains) > 1 else (0, z)
        for y in range(first_row, last_row):
            far_y = -y % height
            near, far, h, scale = packed[z, y], packed[far_z, far_y], gains[level, y], inverse[level, y]
            # The first and middle columns pair with themselves, so only one of two rows may take them.
            leads = (z, y) <= (far_z, far_y)
            first, last = index(not leads), index(width // 2 + 1 if leads else (width + 1) // 2)
            opposite[0], opposite[1] = far[0], far[1]
            for x in range(one, last):
                at = two * (index(width) - x)
                opposite[two * x], opposite[two * x + one] = far[at], far[at + one]
            for x in range(first, last):
                re, im = two * x, two * x + one
                pull_re, pull_im = near[re] + opposite[re], near[im] - opposite[im]
                target_re, target_im = near[im] + opposite[im], opposite[re] - near[re]
                factor = np.float32(0.5) * scale[x]
                u_re = (pull_re + h[re] * target_re + h[im] * target_im) * factor
                u_im = (pull_im + h[re] * target_im - h[im] * target_re) * factor
                fit_re, fit_im = h[re] * u_re - h[im] * u_im, h[re] * u_im + h[im] * u_re
                near[re], near[im] = u_re - fit_im, u_im + fit_re
                opposite[re], opposite[im] = u_re + fit_im, fit_re - u_im
            for x in range(one, last):
                at = two * (index(width) - x)
                far[at], far[at + one] = opposite[two * x], opposite[two * x + one]
            if leads:
                far[0], far[1] = opposite[0], opposite[1]
