"""Everything that the planes and tiles of a channel share, and how a plane is set up from it."""

from dataclasses import dataclass, replace

from numpy.typing import NDArray

from ..core.arrays import Array, Mask
from ..core.filters import fill, isolated_spikes
from ..noise import NoiseFit
from ..operators import Abel, Identity, Operator, convolution
from ..operators.base import Spacing
from ..priors import Prior
from ..problem.reweighting import Plane, Stage
from ..problem.units import Units, bounded
from ..refinement import Refinement
from ..screening.screen import Screen, screen


@dataclass(frozen=True)
class Geometry:
    """How the instrument made the data. See `convolution` and `Abel` for the attributes."""

    psf: NDArray | None
    spacing: Spacing
    boundary: str
    pixel_size: float = 1.0
    abel_axis: float | None = None
    abel_angle: float | None = None

    def operator(self, shape: tuple[int, ...]) -> Operator:
        """Return the operator for data with the axes (S, Z, Y, X)."""
        frame = shape[1], shape[2], shape[3]
        if self.abel_axis is not None:
            return Abel(frame, self.spacing, self.abel_axis, self.abel_angle or 0.0, self.psf)
        if self.psf is None:
            return Identity(frame, self.spacing)
        return convolution(self.psf, frame, self.spacing, self.boundary)


@dataclass(frozen=True)
class Setup:
    """How a user's pixels become a `Plane`.

    Attributes
    ----------
    screen : Screen or None
        How to screen for outliers; None where the model knows of none.
    """

    geometry: Geometry
    units: Units
    screen: Screen | None

    def working(self, values: NDArray, valid: Mask | None) -> Array:
        """Return finite values in working units."""
        working = self.units.to_working(values)
        return bounded(working if valid is None else fill(working, valid))

    def plane(self, values: NDArray, valid: Mask | None) -> Plane:
        """Return the plane for pixels with the axes (S, Z, Y, X)."""
        observed, operator = self.working(values, valid), self.geometry.operator(values.shape)
        # No blurred scene holds a lone pixel far outside its range, and fitting one would ring everywhere.
        # With no blur it may be real, unless it is absurdly far out.
        height = 2.0 if operator.own_share < 0.5 else 100.0
        if self.screen is None and max(observed.max(), -observed.min()) > height + 1:
            spikes = isolated_spikes(observed, height)
            valid = ~spikes if valid is None else valid & ~spikes
            observed = fill(observed, valid)
        return Plane(observed, valid, operator, None if self.screen is None else screen(observed, valid, self.screen))

    def for_crops(self) -> "Setup":
        """Return the setup for parts of the image, past whose border the scene goes on."""
        return replace(self, geometry=replace(self.geometry, boundary="open"))


@dataclass(frozen=True)
class Calibration:
    """What was fitted on a sample. It is small, and can be sent to other processes.

    Attributes
    ----------
    setup : Setup
    path, stage
        The stages on the way to the final one; see `Fitting`.
    prior : Prior
        The prior under which the solver runs.
    refinement : Refinement or None
        How the patch prior follows it.
    floor : float or None
        The least working value of the result.
    noise : NoiseFit
        The noise in the user's units, with a component for each weight map.
    splits_variance : bool
        Whether the weight maps show the additive and multiplicative shares of the variance.
    keeps_mean : bool
        Whether the result's local mean is brought back to the data's.
    iterations : int
        The steps that the fit took.
    converged : bool
        Whether it ended within the steps allowed.
    notes : tuple of str
    """

    setup: Setup
    path: tuple[Stage, ...]
    stage: Stage
    prior: Prior
    refinement: Refinement | None
    floor: float | None
    noise: NoiseFit
    splits_variance: bool
    keeps_mean: bool
    iterations: int
    converged: bool
    notes: tuple[str, ...]
