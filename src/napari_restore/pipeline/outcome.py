"""A solution on the user's pixels and in the user's units."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, Mask
from ..operators import Abel, Operator
from .calibration import Calibration
from .prepare.setup import Setup
from .prepare.tile import PreparedTile
from .request import Region
from .solution import Solution, Tally


class Outcome(NamedTuple):
    """A tile's arrays, whose last axes are (S, Z, Y, X), and how its solve went."""

    image: Array
    residual: Array
    weights: Array
    uncertainty: Array | None
    pattern: Array | None
    blank: Mask | None
    tally: Tally

    @property
    def nbytes(self) -> int:
        """The size of its arrays."""
        return sum(each.nbytes for each in self if isinstance(each, np.ndarray))

    def cut(self, region: Region) -> "Outcome":
        """Return a part of it."""
        arrays = {name: each for name, each in self._asdict().items() if isinstance(each, np.ndarray)}
        return self._replace(**{name: each[..., *region] for name, each in arrays.items()})  # type: ignore[arg-type]


def outcome_of(solution: Solution, tile: PreparedTile, calibration: Calibration) -> Outcome:
    """Return a tile's solution as the user gets it."""
    solution, setup, shape = _held_back(solution, calibration.hold_back), calibration.setup, tile.values.shape
    scale = np.float32(setup.units.scale)
    residual = setup.units.to_working(tile.values)
    residual -= setup.on_pixels(solution.fitted, shape)
    residual *= scale
    parts = [setup.on_pixels(each, shape) for each in (tile.stripes, solution.offsets) if each is not None]
    pattern = scale * np.sum(parts, axis=0) if parts else None
    if pattern is not None and tile.valid is not None:
        pattern *= tile.valid
        np.copyto(pattern, residual, where=False if tile.dead is None else tile.dead)
    if tile.valid is not None:
        residual[~tile.valid] = 0
    uncertainty = None if solution.variance is None else np.sqrt(setup.on_pixels(solution.variance, shape)) * scale
    if uncertainty is not None and tile.blank is not None:
        uncertainty[tile.blank] = 0
    image = users_image(tile, setup, solution.operator, calibration.floor, solution.image)
    weights = setup.on_pixels(solution.weights, shape)
    return Outcome(image, residual, weights, uncertainty, pattern, tile.blank, solution.tally)


def users_image(tile: PreparedTile, setup: Setup, operator: Operator, floor: float | None, image: Array) -> Array:
    """Return a working image in the user's units. Blank areas stay as they were, and a density is per unit length."""
    restored = setup.units.to_user(setup.on_pixels(image, tile.values.shape))
    if isinstance(operator, Abel):
        restored /= np.float32(operator.length * setup.geometry.pixel_size)
    if floor is not None:  # Rounding must not take a zero below zero.
        np.maximum(restored, 0, out=restored)
    if tile.blank is not None and not isinstance(operator, Abel):
        restored[tile.blank] = tile.values[tile.blank]
    return restored


def _held_back(solution: Solution, share: float) -> Solution:
    """Take a deconvolution a share of the way back to the denoised data."""
    if not share or solution.denoised is None:
        return solution
    change = np.float32(share) * (solution.denoised - solution.image)
    return solution._replace(
        image=solution.image + change,
        fitted=solution.fitted + solution.blurred(change),
        variance=None if solution.variance is None else solution.variance + change**2,
    )
