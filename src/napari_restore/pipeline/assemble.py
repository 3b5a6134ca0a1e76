"""Putting blocks' outcomes and groups' calibrations together into a result."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.axes import Index, Layout
from ..priors import PRIORS
from ..result import Fit, Record, Result
from ..settings import Settings
from .block import Outcome
from .calibration import Calibration
from .check.notes import count_notes
from .check.uncertainty import overall
from .prepare.request import Region, Request
from .solve.by_network import NetworkPlan
from .solve.solution import Tally


class Arrays(NamedTuple):
    """A result's arrays. There is an `uncertainty` and a `pattern` where the blocks give them."""

    image: NDArray
    residual: NDArray
    weights: NDArray
    uncertainty: Any
    pattern: NDArray | None


def assemble(
    request: Request,
    calibrations: Sequence[Calibration],
    arrays: Arrays,
    *,
    groups: Sequence[Index],
    fits: Iterable[Fit],
    tally: Tally,
    notes: Iterable[str],
    observed: Any,
    seconds: float,
) -> Result:
    """Return the result for some groups, each with its calibration. The `tally` is that of all their blocks."""
    return Result(
        image=arrays.image,
        residual=arrays.residual,
        weights=arrays.weights,
        weight_names=weight_names(calibrations),
        fits=tuple(fits),
        iterations=tally.iterations,
        converged=tally.converged,
        history=tally.history,
        settings=request.settings,
        axes=request.layout.axes,
        notes=tuple(notes),
        observed=observed,
        seconds=seconds,
        _uncertainty=arrays.uncertainty,
        pattern=arrays.pattern,
        psf=_used_psf(request, groups, calibrations),
    )


def tally_of_samples(calibrations: Sequence[Calibration], history: tuple[Record, ...]) -> Tally:
    """Return how the samples' solves went, for a result whose own blocks have not all been solved."""
    return Tally(max(each.iterations for each in calibrations), all(each.converged for each in calibrations), history)


def weight_names(calibrations: Sequence[Calibration]) -> tuple[str, ...]:
    """Return the names of all groups' weight maps. Each group's narrowest noise shares the first map."""
    names = [[part.name for part in calibration.noise] for calibration in calibrations]
    first = names[0][0] if all(each[0] == names[0][0] for each in names) else "narrowest noise"
    return (first, *dict.fromkeys(name for each in names for name in each[1:]))


def knows_uncertainty(calibrations: Sequence[Calibration]) -> bool:
    """Tell whether every block gives its uncertainty along with its image."""
    return all(isinstance(calibration.plan, NetworkPlan) for calibration in calibrations)


def gives_pattern(settings: Settings) -> bool:
    """Tell whether a result under some settings has a `pattern` of stripes or fixed offsets."""
    return bool(settings.stripes or settings.along_time)


def weight_rows(calibration: Calibration, names: tuple[str, ...]) -> list[int]:
    """Return the map that each of a group's components goes to."""
    return [0, *(names.index(part.name, 1) for part in calibration.noise[1:])]


def _used_psf(request: Request, groups: Sequence[Index], calibrations: Sequence[Calibration]) -> Any:
    """Return `Result.psf`. Among blurred channels, a sharp one has a PSF of one pixel."""
    pairs = zip(groups, calibrations, strict=False)
    by_channel = {request.channel(group): each.setup.geometry.psf for group, each in reversed(list(pairs))}
    psfs = [None if psf is None else np.array(psf) for _, psf in sorted(by_channel.items())]
    if all(np.array_equal(psf, psfs[0]) for psf in psfs):  # type: ignore[arg-type]
        return psfs[0]
    return [np.ones((1, 1)) if psf is None else psf for psf in psfs]


def fit_of(
    request: Request, group: Index, calibration: Calibration, arrays: Arrays | None = None, names: tuple[str, ...] = ()
) -> Fit:
    """Return a calibration as the user sees it, with the shares and the error of the whole's `arrays`."""
    noise = calibration.noise
    if arrays is not None and arrays.uncertainty is not None:
        noise = replace(noise, estimated_error=overall(arrays.uncertainty[group]))
    if arrays is not None and len(noise) > 1:
        shares = (float(arrays.weights[row][group].mean(dtype=float)) for row in weight_rows(calibration, names))
        noise = replace(noise, components=tuple(replace(part, share=next(shares)) for part in noise))
    units, geometry = calibration.setup.units, calibration.setup.geometry
    prior, blur = _prior_name(calibration), request.psf_descriptions.get(request.channel(group))
    return Fit(group, noise, calibration.strength, units.scale, prior, geometry.abel_axis, geometry.abel_angle, blur)


def _prior_name(calibration: Calibration) -> str:
    plan = calibration.plan
    if isinstance(plan, NetworkPlan):
        return "network"
    names = {type(prior): name for name, prior in PRIORS.items()}
    return "patches" if plan.refinement else names.get(type(plan.prior), type(plan.prior).__name__)


def paste(layout: Layout, into: NDArray, plane: Index, region: Region, block: NDArray | float) -> None:
    """Write an (S, Z, Y, X) block into a region of one plane of an array like the image."""
    layout.as_szyx(into[layout.window(plane, region)])[...] = block


def paste_outcome(
    layout: Layout,
    arrays: Arrays,
    plane: Index,
    region: Region,
    outcome: Outcome,
    kept: Region,
    rows: list[int],
) -> None:
    """Write the kept part of an outcome into the whole's arrays."""
    part = (slice(None), *kept)
    for name in ("image", "residual", "uncertainty", "pattern"):
        whole, block = getattr(arrays, name), getattr(outcome, name)
        if whole is not None and block is not None:
            paste(layout, whole, plane, region, block[part])
    for row, weight in zip(rows, outcome.weights, strict=True):
        paste(layout, arrays.weights[row], plane, region, weight[part])


def untouched(observed: Any, calibrations: Sequence[Calibration], settings: Settings) -> Arrays:
    """Return arrays that leave the data as they are, as alpha stays."""
    weights = np.zeros((len(weight_names(calibrations)), *observed.shape), np.float32)
    weights[0] = 1
    wanted = knows_uncertainty(calibrations), gives_pattern(settings)
    uncertainty, pattern = (np.zeros(observed.shape, np.float32) if each else None for each in wanted)
    image = np.array(observed, np.float32, order="C")
    return Arrays(image, np.zeros(observed.shape, np.float32), weights, uncertainty, pattern)


def notes_of(request: Request, calibrations: Sequence[Calibration], *counts: int) -> list[str]:
    """Return what the user should know about a result, with the `counts` of `count_notes`."""
    return [*request.notes, *count_notes(*counts), *dict.fromkeys(note for each in calibrations for note in each.notes)]
