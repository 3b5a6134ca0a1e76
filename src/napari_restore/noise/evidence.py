"""The data that EM fits: each pixel's value, and its prediction from the other pixels."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Array, Mask

_CALM_SHARE = 0.4  # The share of the pixels that count as flat. A larger one lets in more of the scene's texture.


class Level(NamedTuple):
    """A value that many pixels hold exactly, and the interval of values that a detector would record as it."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Evidence:
    """Flat arrays with an entry for each pixel.

    Attributes
    ----------
    observed, predicted : array
        The pixel, and its value according to the others. The solver's own residual would not do: a fit
        follows the pixels that it trusts, so their noise looks ever smaller and the variance collapses.
    roughness : array
        The squared slope around the pixel. The prediction's error is larger where it is large. Where a network
        made the prediction, this and `texture` are the variance of that error itself.
    texture : array
        The same over a wider area. Specks are more often real where it is large.
    count : array
        How many pixels the entry stands for; 0 where there are no data.
    level : array of int8
        The number of the stuck level that the pixel holds, counted from 1; otherwise 0.
    protected : array of bool
        Whether the pixel belongs to a line or spot that is known to be real.
    variance_map : array, optional
        A factor for the variance of Gaussian noise at the pixel.
    suspicion : array, optional
        A factor, with a mean of about 1, for the chance that the pixel holds an outlier.
    """

    observed: Array
    predicted: Array
    roughness: Array
    texture: NDArray
    count: NDArray
    level: NDArray[np.int8]
    protected: Mask
    variance_map: Array | None = None
    suspicion: Array | None = None

    @cached_property
    def error(self) -> Array:
        """``observed − predicted``."""
        return self.observed - self.predicted

    @cached_property
    def on_levels(self) -> NDArray[np.intp]:
        """The entries that hold a stuck level."""
        return np.flatnonzero(self.level != 0)

    @cached_property
    def calm(self) -> Array:
        """1 at the flattest pixels, which have the least texture around them, and otherwise 0."""
        order = np.argsort(self.texture)
        running = np.cumsum(self.count[order])
        limit = self.texture[order[np.searchsorted(running, _CALM_SHARE * running[-1])]]
        return (self.texture <= limit).astype(np.float32)

    def take(self, entries: NDArray | slice) -> "Evidence":
        """Return some of the entries."""
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{name: array[entries] for name, array in arrays.items() if array is not None})

    def thinned(self, size: int = 16_000) -> "Evidence":
        """Return fewer entries with the same statistics, keeping all the rare large errors."""
        usable = (self.count > 0) & ~self.protected
        stride = len(self.count) // size | 1
        if stride == 1 or usable.sum() < size:
            few = self.take(np.flatnonzero(usable if usable.any() else self.count >= 0))
            return replace(few, count=few.count.astype(np.float32))
        magnitude = np.abs(self.error) * usable
        rare = magnitude > np.quantile(magnitude[::stride], 1 - size / 8 / len(self.count))
        common = np.flatnonzero(usable & ~rare)
        # The golden-ratio sequence cannot fall in step with the image's columns, as a stride could.
        picked = common[(np.arange(size) * 0.6180339887498949 % 1 * len(common)).astype(int)]
        sample = self.take(np.concatenate([picked, np.flatnonzero(rare)]))
        count = sample.count.astype(np.float32)
        count[:size] *= len(common) / size
        return replace(sample, count=count)
