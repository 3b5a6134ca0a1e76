"""The constraint that a domain's margin is the frame's reflection, for blurs with no cosine form."""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Array
from ..core.parallel import kernel
from ..core.splitting import RELAXATION, Term


class Mirror(Term):
    """Ties each point of the margin to the pixel that it reflects."""

    def __init__(self, shape: tuple[int, ...], interior: tuple[slice, ...]) -> None:
        self.carry = np.zeros(shape, np.float32)
        sides = list(zip(interior[1:], shape[1:], strict=True))
        z, y, x = (
            np.pad(np.arange(part.stop - part.start), (part.start, n - part.stop), "symmetric") for part, n in sides
        )
        self._sources = z, y, x
        copies = np.einsum("i,j,k->ijk", *(np.bincount(source) for source in self._sources))
        self._shares = (1 / copies).astype(np.float32)
        self._sums = np.empty_like(self._shares)

    def tune(self, strength: float, detail: float) -> None:
        self.set_penalty(0.5 * strength / detail)

    def step(self, image: Array, pull: Array, scale: float) -> None:
        numbers = *self._mix(), np.float32(scale * self.penalty)
        for arrays in zip(image, self.carry, pull, strict=True):
            self._sums.fill(0)
            _mirror_step(*arrays, *self._sources, self._shares, self._sums, *numbers)

    def clone(self) -> Self:
        twin = super().clone()
        twin._sums = np.empty_like(self._sums)
        return twin


@kernel
def _mirror_step(
    image: Array,
    carry: Array,
    pull: Array,
    from_z: NDArray,
    from_y: NDArray,
    from_x: NDArray,
    shares: Array,
    sums: Array,
    keep: float,
    take: float,
    gain: float,
) -> None:
    for z, y, x in np.ndindex(image.shape):
        carry[z, y, x] = keep * carry[z, y, x] + take * image[z, y, x]
        sums[from_z[z], from_y[y], from_x[x]] += carry[z, y, x]
    for z, y, x in np.ndindex(image.shape):
        source = from_z[z], from_y[y], from_x[x]
        s, q = carry[z, y, x], sums[source] * shares[source]
        carry[z, y, x] = s - np.float32(RELAXATION) * q
        pull[z, y, x] += gain * (q + q - s)
