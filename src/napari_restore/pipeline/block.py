"""Restoring one block, a plane or a tile of one, under a calibration."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, Mask, Steps
from ..operators import Abel
from ..result import Record
from ..settings import Settings
from .calibration import Calibration
from .fit.profile import LocalNoise
from .prepare.blanks import find_blanks, without
from .prepare.request import Pixels
from .prepare.setup import Working
from .series.fusion import Neighbour
from .solve.by_network import NetworkPlan, NetworkSolve
from .solve.by_solver import SolverPlan, VariationalSolve, screened_problem
from .solve.reweighting import WeightedSolver
from .solve.solution import Solved, Tally

# What the calibration has done already, where its sample was this block.
HeadStart = LocalNoise | WeightedSolver | None


class Outcome(NamedTuple):
    """A block's arrays, with the axes (S, Z, Y, X) and in the user's units."""

    image: Array
    residual: Array
    weights: Array
    uncertainty: Array | None
    pattern: Array | None
    blank: Mask | None
    tally: Tally


def start_block(pixels: Pixels, calibration: Calibration, settings: Settings, head_start: HeadStart = None) -> "Block":
    """Return the block for some pixels."""
    kind = _NetworkBlock if isinstance(calibration.plan, NetworkPlan) else _SolverBlock
    return kind(pixels, calibration, settings, head_start)


class Block(ABC):
    """One solve, which advances a few steps at a time and can be read at any of them."""

    def __init__(self, pixels: Pixels, calibration: Calibration, settings: Settings, head_start: HeadStart) -> None:
        self._values, self._sides = pixels.values, pixels.sides
        self._calibration, self._settings = calibration, settings
        self._dead = calibration.setup.dead_lines(pixels.values)
        self._blank = find_blanks(pixels.values, without(pixels.valid, self._dead))
        self._valid = without(without(pixels.valid, self._blank), self._dead)
        self._stripes: Array | None = None
        self.hold_back = calibration.hold_back
        self._begin(head_start)
        self._steps = self._solve()
        self._final: Solved | None = None

    @abstractmethod
    def _begin(self, head_start: HeadStart) -> None:
        """Set the solve up."""

    @abstractmethod
    def _solve(self) -> Steps:
        """Solve, yielding after every few steps."""

    def steps(self) -> Steps:
        """Go on from where the solve stands."""
        for _ in self._steps:  # Not `yield from`: closing this generator must not close the solve's.
            yield
        self._final = self._final or self._reached()

    def solved(self) -> Solved:
        """Return the solve's current state, in working units."""
        return self._final or self._reached()

    def blurred(self, image: Array) -> Array:
        """Return an image of any number of planes under the blur."""
        operator = self._calibration.setup.geometry.operator(image.shape)
        return operator.observe(operator.embed(image))

    @abstractmethod
    def _current(self) -> Array:
        """Return the estimate so far, in working units."""

    @abstractmethod
    def _reached(self) -> Solved:
        """Compute what `solved` returns."""

    def _working(self) -> Working:
        working, self._stripes = self._calibration.setup.parted(self._values, self._valid)
        return working

    def _density_unit(self) -> float:
        """Return the length that the working image is multiplied by."""
        return 1.0

    def estimate(self) -> Array:
        """Return the current estimate in the user's units."""
        return self._to_user(self._current())

    def _to_user(self, image: Array) -> Array:
        setup = self._calibration.setup
        restored = setup.units.to_user(setup.on_pixels(image, self._values.shape))
        restored /= np.float32(self._density_unit())
        if self._calibration.floor is not None:  # Rounding must not take a zero below zero.
            np.maximum(restored, 0, out=restored)
        if self._blank is not None and setup.geometry.abel_axis is None:
            restored[self._blank] = self._values[self._blank]
        return restored

    def outcome(self) -> Outcome:
        """Return the solve's current state, in the user's units."""
        solved, setup, shape = self.solved(), self._calibration.setup, self._values.shape
        if self.hold_back and solved.denoised is not None:
            change = np.float32(self.hold_back) * (solved.denoised - solved.image)
            variance = None if solved.variance is None else solved.variance + change**2
            solved = solved._replace(
                image=solved.image + change, fitted=solved.fitted + self.blurred(change), variance=variance
            )
        scale = np.float32(setup.units.scale)
        residual = setup.units.to_working(self._values)
        residual -= setup.on_pixels(solved.fitted, shape)
        residual *= scale
        parts = [setup.on_pixels(each, shape) for each in (self._stripes, solved.offsets) if each is not None]
        pattern = scale * np.sum(parts, axis=0) if parts else None
        if pattern is not None and self._valid is not None:
            pattern *= self._valid
            np.copyto(pattern, residual, where=False if self._dead is None else self._dead)
        if self._valid is not None:
            residual[~self._valid] = 0
        uncertainty = None if solved.variance is None else np.sqrt(setup.on_pixels(solved.variance, shape)) * scale
        if uncertainty is not None and self._blank is not None:
            uncertainty[self._blank] = 0
        weights = setup.on_pixels(solved.weights, shape)
        return Outcome(self._to_user(solved.image), residual, weights, uncertainty, pattern, self._blank, solved.tally)


class _NetworkBlock(Block):
    def _begin(self, head_start: HeadStart) -> None:
        calibration, plan = self._calibration, self._calibration.plan
        assert isinstance(plan, NetworkPlan) and not isinstance(head_start, WeightedSolver)
        observed, valid = self._working()
        self._operator = operator = calibration.setup.geometry.operator(observed.shape)
        self._restoring, self._done = NetworkSolve(observed, valid, operator, plan, head_start), False

    def _solve(self) -> Steps:
        setup, sides = self._calibration.setup, list[list[Neighbour]]()
        for side in self._sides:
            sides.append([])
            for values, valid in side:
                sides[-1].append(Neighbour(*setup.working(values, without(valid, find_blanks(values, valid)))))
                yield
        yield from self._restoring.steps(sides)
        self._done = True

    def _current(self) -> Array:
        floor, image = self._calibration.floor, self._restoring.estimate.image
        return image if floor is None else np.maximum(image, np.float32(floor))

    def _reached(self) -> Solved:
        restoring, calibration, image = self._restoring, self._calibration, self._current()
        history = tuple(
            Record(number, change, calibration.strength, calibration.noise[0].scale)
            for number, change in enumerate(restoring.changes, 1)
        )
        tally = Tally(len(history), self._done, history)
        fitted, operator = image, self._operator
        if restoring.beyond is not None:
            restoring.beyond[operator.interior] = image
            fitted = operator.observe(operator.make_feasible(restoring.beyond))
        return Solved(
            image, fitted, restoring.weights, restoring.estimate.variance, tally, restoring.denoised, restoring.offsets
        )


class _SolverBlock(Block):
    def _begin(self, head_start: HeadStart) -> None:
        calibration, plan, run = self._calibration, self._calibration.plan, head_start
        assert isinstance(plan, SolverPlan) and not isinstance(run, LocalNoise)
        observed, valid = self._working()
        if run is None:
            problem = screened_problem(
                observed, valid, calibration.setup.geometry.operator(observed.shape), plan.screen
            )
            run = WeightedSolver(problem, plan.prior, calibration.floor, self._settings.max_iterations)
        self._solving = VariationalSolve(run, plan, self._settings.tolerance, resumed=head_start is not None)
        self._operator = run.problem.operator

    def _solve(self) -> Steps:
        return self._solving.steps()

    def _density_unit(self) -> float:
        operator = self._operator
        return operator.length * self._calibration.setup.geometry.pixel_size if isinstance(operator, Abel) else 1.0

    def _current(self) -> Array:
        return self._operator.crop(self._solving.current())

    def _reached(self) -> Solved:
        solving, operator, setup = self._solving, self._operator, self._calibration.setup
        image, run = solving.finished(self._calibration.noise), solving.run
        fitted, spikes = operator.observe(image), 0
        if run.problem.valid is not None:
            dropped = ~setup.on_pixels(run.problem.valid, self._values.shape)
            spikes = int(np.count_nonzero(dropped if self._valid is None else dropped & self._valid))
        tally = Tally(run.solver.iterations, solving.converged, run.history_in(setup.units.scale), spikes)
        return Solved(operator.crop(image), fitted, solving.weights(fitted, self._calibration.noise), None, tally)
