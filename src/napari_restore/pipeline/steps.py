"""The steps in their order: for the sample that a group is fitted on, and then for each of its tiles."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ..core.axes import Index
from ..core.progress import announce, shown_as
from .blind.search import Blur
from .blind.seek import Survey, seek_blur
from .blind.width import fitting_scale, width_notes
from .calibration import Calibration
from .check.notes import measurement_notes
from .check.verdict import checked
from .fit.measurement import Measurement, measure
from .learnt import calibrate as learnt_fit
from .learnt import solve as learnt
from .outcome import Outcome, outcome_of, users_image
from .predict.prediction import Optics, predict_sample
from .prepare.group import Prepared, prepare
from .prepare.tile import prepare_tile
from .request import Pixels, Request
from .solution import Solution
from .variational import calibrate as variational_fit
from .variational import solve as variational


class GroupFit(NamedTuple):
    """What was found for a group: a channel, or with ``share_frames=False`` one frame of a channel.

    Attributes
    ----------
    group : tuple
        Its index into the image.
    calibration : Calibration
    blur : Blur or None
        Its channel's, where that was sought.
    whole : Outcome or None
        Its restoration, where the sample was all of it.
    """

    group: Index
    calibration: Calibration
    blur: Blur | None
    whole: Outcome | None


def fit_group(request: Request, group: Index, blur: Blur | None = None) -> GroupFit:
    """Take a group's sample through the steps. A `blur` that is sought and not given is found first."""
    survey = None
    if request.seeks_psf:
        blur, survey = seek_blur(request, group) if blur is None else (blur, None)
        request = request.with_psfs([blur.psf])
    announce("fit")
    prepared = prepare(request, group)
    measured = _predict_and_measure(request, prepared, survey)
    calibration, solution = _calibrate_and_solve(request, prepared, measured)
    calibration = checked(calibration, solution, measured.guide, guessed=blur is not None)
    whole = outcome_of(solution, prepared.tile, calibration) if prepared.sample.whole else None
    return GroupFit(group, calibration, blur, whole)


def _predict_and_measure(request: Request, prepared: Prepared, survey: Survey | None) -> Measurement:
    """Measure the noise against a first estimate, unless the search for the blur has done so on the same data."""
    geometry = prepared.setup.geometry
    if survey is None or not survey.holds(prepared.tile.data):
        return measure(request, prepared, predict_sample(*prepared.tile.data, Optics.of(geometry), prepared.levels))
    if request.model.one_gaussian and not geometry.direct:  # Under a blur, more outliers count as noise.
        return measure(request, prepared, survey.measured.prediction)
    return survey.measured


def _calibrate_and_solve(request: Request, prepared: Prepared, measured: Measurement) -> tuple[Calibration, Solution]:
    """Fit the mixture and solve the sample: by the networks for `auto`, and by the solver for the other models."""
    setup, tile, scale = prepared.setup, prepared.tile, fitting_scale(prepared, measured)
    notes = [*prepared.notes, *measurement_notes(prepared, measured), *width_notes(scale, request.learnt)]
    if request.learnt:  # Only the networks' route narrows a PSF that is too wide.
        setup = replace(setup, geometry=setup.geometry.narrowed(scale))
    operator = prepared.sample.operator(setup.geometry, tile.data)
    calibration: Calibration
    with shown_as(partial(users_image, tile, setup, operator, measured.floor) if prepared.sample.whole else None):
        if request.learnt:
            calibration = learnt_fit.calibrate(request, prepared, measured)
            # Crops are only there to be checked. With no blur and no given strength, their first estimate serves.
            if prepared.sample.whole or not setup.geometry.direct or request.settings.strength != "auto":
                announce("trial")
                solution = learnt.solve(tile.data, operator, calibration, prediction=measured.prediction)
            else:
                solution = learnt.first_solution(tile.data, operator, calibration.plan, measured)
        else:
            announce("search")
            calibration, run = variational_fit.calibrate(request, prepared, measured, operator)
            announce("trial")
            solution = variational.solve(tile.data, operator, calibration, run)
            calibration = calibration if run is None else replace(calibration, tally=solution.tally)
    return replace(calibration, setup=setup, notes=(*notes, *calibration.notes)), solution


def restore_tile(pixels: Pixels, calibration: Calibration) -> Outcome:
    """Restore a plane, or a tile of one, under its group's calibration."""
    setup = calibration.setup
    tile = prepare_tile(pixels, setup)
    operator = setup.geometry.operator(tile.data.observed.shape)
    with shown_as(partial(users_image, tile, setup, operator, calibration.floor)):
        if isinstance(calibration.plan, learnt.NetworkPlan):
            solution = learnt.solve(tile.data, operator, calibration, tile.sides)
        else:
            solution = variational.solve(tile.data, operator, calibration)
    return outcome_of(solution, tile, calibration)
