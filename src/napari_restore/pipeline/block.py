"""Restoring one block, a plane or a tile of one, under a calibration."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..core.arrays import Array, Mask
from ..estimate.calibration import Calibration
from ..estimate.report import ADDITIVE, variance_shares
from ..operators import Abel
from ..problem.reweighting import Reweighting, Steps
from ..refinement import Refiner, refiner
from ..result import Record
from ..settings import Settings

# Weights that keep following the estimate leave it a moving target, for no gain after these rounds.
_SHARP_ROUNDS, _BLURRED_ROUNDS = 1, 3
_MEAN_WINDOW = 63


class Outcome(NamedTuple):
    """A block's arrays, with the axes (S, Z, Y, X) and in the user's units, and how its solve went."""

    image: Array
    residual: Array
    weights: Array
    iterations: int
    converged: bool
    history: tuple[Record, ...]
    spikes: int


class Block:
    """One solve, which advances a few steps at a time and can be read at any of them.

    Parameters
    ----------
    values, valid : array
        As from `Request.read`.
    calibration : Calibration
    settings : Settings
    run : Reweighting, optional
        The calibration's own solve, where its sample was this block.
    """

    def __init__(
        self,
        values: NDArray,
        valid: Mask | None,
        calibration: Calibration,
        settings: Settings,
        run: Reweighting | None = None,
    ) -> None:
        self._values, self._valid, self._calibration, self._settings = values, valid, calibration, settings
        self._resumed = run is not None
        if run is None:
            plane = calibration.setup.plane(values, valid)
            run = Reweighting(plane, calibration.prior, calibration.floor, settings.max_iterations)
            run.reweigh((*calibration.path, calibration.stage)[0])
        self._run = run
        self._refiner: Refiner | None = None
        self._converged = False
        self.fraction = 0.0

    def steps(self) -> Steps:
        """Solve, yielding after every few steps. `fraction` tells roughly how far it has come."""
        run, calibration = self._run, self._calibration
        if not self._resumed:
            yield from self._follow_path()
        share = 1.0 if calibration.refinement is None else 0.3
        tolerance = self._settings.tolerance or run.tolerance()
        while not run.exhausted:
            yield from run.round(steps=5 if not run.plane.sharp else 1 if 0 < run.solver.iterations < 6 else 3)
            self._converged = run.settled(tolerance)
            remaining = np.log(max(run.solver.change / tolerance, 1)) / np.log(300)
            self.fraction = max(self.fraction, share * (1 - min(float(remaining), 1)))
            if self._converged:
                break
        if calibration.refinement is not None and not run.exhausted:
            self._refiner = refiner(run, calibration.refinement)
            for _ in self._refiner.steps():
                self.fraction += (1 - self.fraction) * 0.05
                yield
        if run.stage.mixture is calibration.stage.mixture:
            run.solver.release()

    def _follow_path(self) -> Steps:
        run, calibration = self._run, self._calibration
        final = calibration.stage
        rounds = _SHARP_ROUNDS if run.plane.sharp else _BLURRED_ROUNDS
        rounds *= not final.mixture.fixed or calibration.prior.adapts
        for stage in [*calibration.path, *[final] * (rounds + 1)][1:]:
            yield from run.round()
            run.reweigh(stage)
        if calibration.prior.adapts:
            run.use_prior(calibration.prior)

    def estimate(self) -> Array:
        """Return the current estimate in the user's units."""
        return self._to_user(self._current())

    def _current(self) -> Array:
        return self._run.solver.feasible(None if self._refiner is None else self._refiner.image)

    def _to_user(self, image: Array) -> Array:
        operator, setup = self._run.plane.operator, self._calibration.setup
        restored = setup.units.to_user(operator.crop(image))
        if isinstance(operator, Abel):
            restored /= np.float32(operator.length * setup.geometry.pixel_size)
        if self._calibration.floor is not None:  # Rounding must not take a zero below zero.
            np.maximum(restored, 0, out=restored)
        return restored

    def outcome(self) -> Outcome:
        """Return what has been reached."""
        run, plane, scale = self._run, self._run.plane, self._calibration.setup.units.scale
        image = self._current()
        if run.stage.mixture is not self._calibration.stage.mixture:  # Stopped before it came to the final laws.
            run.reweigh(self._calibration.stage)
        if self._calibration.keeps_mean:
            image = run.solver.feasible(self._with_mean_kept(image))
        fitted = plane.operator.forward(image)[plane.operator.window]
        residual = self._calibration.setup.units.to_working(self._values)
        residual -= fitted
        residual *= np.float32(scale)
        spikes = 0
        if self._valid is not None:
            residual[~self._valid] = 0
        if plane.valid is not None:
            spikes = int((plane.valid.size if self._valid is None else self._valid.sum()) - plane.valid.sum())
        history = run.history_in(scale)
        weights = self._weights(fitted)
        return Outcome(self._to_user(image), residual, weights, run.solver.iterations, self._converged, history, spikes)

    def _with_mean_kept(self, image: Array) -> Array:
        """Give back the light that is lost where noise is skewed, or where bright pixels are smoothed more."""
        run, operator, curve = self._run, self._run.plane.operator, self._run.stage.mixture.curve
        fitted = operator.forward(image)[operator.window]
        good = run.weights[[not part.outlier for part in self._calibration.noise][: len(run.weights)]].sum(axis=0)
        good = good if run.plane.valid is None else good * run.plane.valid
        origin, slack = np.float32(curve.origin), np.float32(run.stage.mixture.core.variance**0.5 / 10)
        reach = 8 * np.sqrt(curve(np.minimum(fitted, 2)))  # What a lone hot pixel lost is not its neighbours' light.

        def local(array: Array) -> Array:
            return ndimage.uniform_filter(good * array, _MEAN_WINDOW, axes=(-2, -1))

        def claim(values: Array) -> Array:
            return np.ones_like(values) if curve.constant else np.maximum(values - origin, 0) + slack

        lost = local(np.clip(run.plane.observed - fitted, -reach, reach)) / (local(claim(fitted)) + slack / 10)
        return image + operator.embed(np.clip(lost, -0.5, 0.5)) * claim(image)

    def _weights(self, fitted: Array) -> Array:
        run, noise = self._run, self._calibration.noise
        if self._calibration.splits_variance:
            shares = variance_shares(run.stage.mixture.curve, fitted)
            return shares if noise[0].name == ADDITIVE else shares[::-1]
        if run.plane.valid is None or len(noise) == 1:
            return run.weights
        # Where there is no measurement, all that is known of its noise is the shares.
        shares = np.array([part.share for part in noise], np.float32).reshape(-1, 1, 1, 1, 1)
        return np.where(run.plane.valid, run.weights, shares / shares.sum())
