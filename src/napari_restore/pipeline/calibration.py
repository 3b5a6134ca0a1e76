"""What the planes and tiles of a channel share: their setup, their noise, and the plan for solving them."""

from dataclasses import dataclass, replace

import numpy as np

from ..noise import NoiseFit
from .check.notes import photon_notes, shapes_notes
from .fit.description import Sampled, describe
from .fit.measurement import Measurement
from .fit.noise import fit_noise, pixel_weights, with_hot_pixel_law
from .prepare.group import Prepared
from .prepare.request import Request
from .prepare.setup import Setup
from .solve.by_network import NetworkPlan
from .solve.by_solver import SolverPlan
from .solve.candidates import TV_STRENGTHS, darkest
from .solve.search import Search

# The λ at which total variation smooths about as much as the network, times the noise's deviation.
_USUAL_STRENGTH = 0.6


@dataclass(frozen=True)
class Calibration:
    """What was fitted on a sample. It is small, and can be sent to other processes.

    Attributes
    ----------
    setup : Setup
    plan : NetworkPlan or SolverPlan
        How each block is solved.
    strength : float
        The papers' λ.
    floor : float or None
        The least working value of the result.
    noise : NoiseFit
        The noise in the user's units, with a component for each weight map.
    iterations : int
        The steps that the fit took.
    converged : bool
        Whether it ended within the steps allowed.
    notes : tuple of str
    hold_back : float
        The share by which a deconvolution is taken back towards the denoised data.
    """

    setup: Setup
    plan: NetworkPlan | SolverPlan
    strength: float
    floor: float | None
    noise: NoiseFit
    iterations: int
    converged: bool
    notes: tuple[str, ...]
    hold_back: float = 0.0


def network_calibration(request: Request, prepared: Prepared, measured: Measurement) -> Calibration | None:
    """Fit the mixture by EM and plan for the networks. Return None where the solver is to make the image."""
    if not request.learnt:
        return None
    setup, data, settings = prepared.setup, prepared.data, request.settings
    prediction, profile = measured.local.prediction, measured.profile
    found = prediction.estimate
    noise = fit_noise(*data, prediction, profile, measured.variance, request.model.noise)
    if noise.crowded and request.model.yields_to_solver:
        return None
    if not prepared.sample.whole:
        noise = replace(noise, mixture=with_hot_pixel_law(noise.mixture))
    weights = dict(zip(noise.mixture.laws, pixel_weights(*data, prediction, noise, measured.variance), strict=True))
    notes = []
    if outliers := [weight for law, weight in weights.items() if law.outlier]:
        valid = np.ones(data.observed.shape, bool) if data.valid is None else data.valid
        removed = (np.sum(outliers, axis=0) > 0.5) & valid
        notes = shapes_notes(removed) + photon_notes(data.observed[valid], found.image[valid], removed[valid])
    described = describe(noise.mixture, Sampled(data.observed, found.image, weights), profile, setup.units, False)
    usual = (_USUAL_STRENGTH if setup.geometry.direct else TV_STRENGTHS[0]) / profile.variance**0.5
    strength = usual if isinstance(settings.strength, str) else settings.strength
    dark = darkest(found.image, found.variance, data.valid)
    plan = NetworkPlan(noise, settings.quality, strength, usual, dark, settings.along_time)
    setup = replace(setup, geometry=setup.geometry.narrowed(measured.psf_scale))
    return Calibration(setup, plan, strength, measured.floor, described, 1, True, tuple(notes))


def start_search(request: Request, prepared: Prepared, measured: Measurement) -> Search:
    """Set up the solver's search for the mixture and the strength."""
    setup, data = prepared.setup, prepared.data
    operator = (setup.for_crops() if prepared.sample.cropped else setup).geometry.operator(data.observed.shape)
    return Search(data, operator, request.model, request.settings, measured)


def solver_calibration(request: Request, prepared: Prepared, measured: Measurement, search: Search) -> Calibration:
    """Return what the solver's search has found so far."""
    stage, run, setup = search.stage(prepared.sample.whole), search.run, prepared.setup
    noise = describe(stage.mixture, search.sampled(), measured.profile, setup.units, request.model.multiplies)
    outcome = run.solver.iterations, not run.exhausted, tuple(search.notes)
    return Calibration(setup, search.plan(stage, noise), float(stage.strength), measured.floor, noise, *outcome)
