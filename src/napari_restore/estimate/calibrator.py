"""From a request to a calibration: the sample, its units, the axis, and the fit."""

from dataclasses import replace

import numpy as np

from ..core.axes import Index
from ..models import Family, Model
from ..noise import Bright, Gaussian, Mixture
from ..operators import Identity
from ..operators.abel import is_horizontal
from ..priors import Patches
from ..problem.request import Request
from ..problem.reweighting import Plane, Reweighting, Steps
from ..problem.units import Units, find_units
from ..refinement import Refinement
from ..result import Record
from ..screening.levels import find_levels
from ..screening.photons import holds_few_photons
from ..screening.screen import Screen, choose_mode_width
from .calibration import Calibration, Geometry, Setup
from .fitting import Fitting
from .report import describe
from .sampling import take_sample
from .survey import Known
from .symmetry import find_axis, projection_notes

# Noise-free floats still carry rounding, and 8-bit data at least this much of theirs.
_LEAST_NOISE, _MOST_QUANTISATION = 1e-5, 0.002


class Calibrator:
    """Fits one group of a request, a few steps at a time.

    Attributes
    ----------
    sample : Sample
    run : Reweighting
        The sample's solve. Where the sample is the whole plane, restoring goes on from it.
    """

    def __init__(self, request: Request, group: Index) -> None:
        self._request, self._notes = request, list[str]()
        settings, model = request.settings, request.model
        geometry = self._geometry(group)
        self.sample = take_sample(request, group, geometry.abel_angle)
        if self.sample.valid is not None and not self.sample.valid.any():
            _refuse_if_empty(request)
        units = find_units(self.sample.values, self.sample.valid, keep_zero=geometry.abel_axis is not None)
        self._setup = Setup(geometry, replace(units, scale=settings.value_range or units.scale), None)
        screens = model.mixed or not isinstance(model.noise[0][0], Gaussian)
        working = self._setup.working(self.sample.values, self.sample.valid)
        measured = working if self.sample.valid is None else working[self.sample.valid]
        step, levels = find_levels(measured if screens else measured.reshape(-1)[::7])
        self._known = _known(request, self._setup.units, step)
        few_photons = model.mixed and holds_few_photons(working, self.sample.valid, step)
        if few_photons:
            levels, model = (), replace(model, noise=_few_photon_families(model))
            if not model.follows_intensity:
                self._notes.append("The image holds so few photons that one Gaussian law was used. Try 'auto'.")
            if not self._known.fixes_level:
                self._known = replace(self._known, additive=0.0, gain=step, origin=float(measured.min()))
        if screens:
            self._setup = replace(self._setup, screen=Screen(step, levels, model.scratches, few_photons=few_photons))
        plane = self._screened_sample()
        self._patches = isinstance(model.prior, Patches)
        model = replace(model, prior=model.prior.start) if isinstance(model.prior, Patches) else model
        self.run = Reweighting(plane, model.prior, None, settings.max_iterations)
        strength = None if isinstance(settings.strength, str) else settings.strength
        # The patch filter has no strength of its own, so a given one is read against the automatic one.
        self._relative = strength if self._patches and isinstance(plane.operator, Identity) else None
        self._smoothing = 1.0
        self._fitting = Fitting(self.run, model, self._known, levels, None if self._relative else strength)
        self._floor = self._choose_floor()
        if self._floor is not None:
            self.run.solver.floor = self._floor
            self.run.use_prior(model.prior)

    def steps(self) -> Steps:
        """Fit, yielding after every few solver steps."""
        yield from self._fitting.steps()
        if self._relative is not None:
            self._smoothing = float(np.clip(self._relative / self.run.stage.strength, 1e-3, 1e3))
            self.run.set_strength(self._relative)

    def calibration(self) -> Calibration:
        """Return what has been fitted so far."""
        fitting, request, stage = self._fitting, self._request, self.run.stage
        if request.model.follows_intensity and not self.sample.whole:
            stage = replace(stage, mixture=_on_guard(stage.mixture))
        thorough = request.settings.quality == "best"
        noise = describe(stage.mixture, self.run, fitting.survey, self._setup.units, request.model.multiplies)
        dense = request.model.follows_intensity and sum(not part.outlier for part in noise) > 1
        skewed = dense or not stage.mixture.curve.constant
        return Calibration(
            self._setup,
            tuple(fitting.path),
            stage,
            fitting.prior,
            Refinement(fitting.survey.correlation, thorough, self._smoothing, fitting.freedom)
            if self._patches
            else None,
            self._floor,
            replace(noise, estimated_error=fitting.error * self._setup.units.scale),
            request.model.multiplies,
            skewed and self._setup.geometry.abel_axis is None,
            self.run.solver.iterations,
            not self.run.exhausted,
            tuple(self._notes),
        )

    def history(self) -> tuple[Record, ...]:
        """Return the sample's progress, in the user's units."""
        return self.run.history_in(self._setup.units.scale)

    def _screened_sample(self) -> Plane:
        """Return the sample's plane, and keep the screening rules that it shows for all other planes."""
        plane = self._sample_setup().plane(self.sample.values, self.sample.valid)
        if plane.screened is None or plane.screened.rules.few_photons:
            return plane
        rules = replace(plane.screened.rules, mode_width=choose_mode_width(plane.observed, plane.screened))
        self._setup = replace(self._setup, screen=rules)
        return self._sample_setup().plane(self.sample.values, self.sample.valid) if rules.mode_width else plane

    def _sample_setup(self) -> Setup:
        return self._setup.for_crops() if self.sample.cropped else self._setup

    def _geometry(self, group: Index) -> Geometry:
        request, settings = self._request, self._request.settings
        geometry = Geometry(request.psf(group), request.spacing, settings.boundary, request.pixel_size)
        if settings.abel_axis is None:
            return geometry
        planes = request.planes(group)
        values, valid = request.read(planes[len(planes) // 2])
        image = np.where(True if valid is None else valid, values, np.nan).mean(axis=(0, 1))
        axis, angle, spacing = settings.abel_axis, settings.abel_angle, request.spacing[1:]
        if isinstance(axis, str):
            axis, angle = find_axis(image, angle, spacing)
        angle = angle or 0.0
        length = image.shape[0 if is_horizontal(angle) else 1]
        if not -0.5 <= axis <= length - 0.5:
            raise ValueError(
                f"abel_axis {axis:g} lies outside the image. Give a value from 0 to {length - 1}, or 'auto'."
            )
        self._notes += projection_notes(image, axis, angle, spacing)
        return replace(geometry, abel_axis=axis, abel_angle=angle)

    def _choose_floor(self) -> float | None:
        """Return the working value of no light, where the result is to stay above it."""
        wanted, known, curve = self._request.settings.nonnegative, self._known, self._fitting.survey.curve
        counted = self._request.model.follows_intensity and curve.gain > 0 and self._setup.geometry.abel_axis is None
        # Counts with a background taken off can be negative on average, and must then stay so.
        if wanted or (wanted is None and counted and _mostly_above(self.run.plane.start, known.zero, curve.additive)):
            return known.zero if known.origin is None else max(known.origin, known.zero)
        return None


def _few_photon_families(model: Model) -> tuple[Family, ...]:
    """Keep the families that add nothing but hot pixels, since any other law would take the photons for its own."""
    plain = tuple(
        family
        for family in model.noise
        if isinstance(family[0], Gaussian) and all(isinstance(law, Bright) for law in family[1:])
    )
    return plain or ((Gaussian(),),)


def _mostly_above(image: np.ndarray, zero: float, variance: float) -> bool:
    return bool(np.mean(image < zero - 2.5 * variance**0.5) < 0.02)


def _refuse_if_empty(request: Request) -> None:
    """Refuse an image with no data at all. The search ends at the first plane that has some."""
    masks = (request.read(plane)[1] for plane in request.layout.indices("CT"))
    if not any(valid is None or valid.any() for valid in masks):
        raise ValueError(
            "The image holds no data: every pixel is NaN, infinite or masked. "
            "Check the image, and that the mask is True only where pixels are missing."
        )


def _known(request: Request, units: Units, step: float) -> Known:
    settings = request.settings
    return Known(
        zero=units.level(0.0),
        least=max(min(step / 12**0.5, _MOST_QUANTISATION), _LEAST_NOISE),
        additive=None if settings.noise_sigma is None else (settings.noise_sigma / units.scale) ** 2,
        gain=None if settings.gain is None else settings.gain / units.scale,
        multiplicative=None if settings.speckle is None else settings.speckle**2,
        origin=None if settings.offset is None else units.level(settings.offset),
        multiplies=request.model.multiplies,
        constant=not (request.model.mixed or request.model.multiplies or settings.strength == "auto"),
    )


def _on_guard(mixture: Mixture) -> Mixture:
    """Add a rare law of hot pixels to a mixture with no outliers, since a sample can miss the few there are."""
    if any(law.outlier and law is not mixture.stuck for law in mixture.laws):
        return mixture
    place = len(mixture.laws) - (mixture.stuck is not None)
    guard = Bright(1e-7, max(30 * mixture.core.variance**0.5, 1.0))
    return replace(mixture, laws=(*mixture.laws[:place], guard, *mixture.laws[place:]))
