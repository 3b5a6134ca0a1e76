"""Putting blocks' outcomes and groups' calibrations together into a result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.axes import Index, Layout
from ..estimate.calibration import Calibration
from ..priors import PRIORS
from ..problem.request import Region, Request
from ..result import Fit
from .block import Outcome


def weight_names(calibrations: Sequence[Calibration]) -> tuple[str, ...]:
    """Return the names of all groups' weight maps. Each group's narrowest noise shares the first map."""
    names = [[part.name for part in calibration.noise] for calibration in calibrations]
    first = names[0][0] if all(each[0] == names[0][0] for each in names) else "narrowest noise"
    return (first, *dict.fromkeys(name for each in names for name in each[1:]))


def weight_rows(calibration: Calibration, names: tuple[str, ...]) -> list[int]:
    """Return the map that each of a group's components goes to."""
    return [0, *(names.index(part.name, 1) for part in calibration.noise[1:])]


def fit_of(group: Index, calibration: Calibration, weights: NDArray | None = None, names: tuple[str, ...] = ()) -> Fit:
    """Return a calibration as the user sees it, with the shares of the whole `weights` in place of the sample's."""
    noise = calibration.noise
    if weights is not None and len(noise) > 1:
        shares = (float(weights[row][group].mean(dtype=float)) for row in weight_rows(calibration, names))
        noise = replace(noise, components=tuple(replace(part, share=next(shares)) for part in noise))
    kinds = {type(prior): name for name, prior in PRIORS.items()}
    kind = type(calibration.prior)
    prior = "patches" if calibration.refinement else kinds.get(kind, kind.__name__)
    units, geometry = calibration.setup.units, calibration.setup.geometry
    strength = float(calibration.stage.strength)
    return Fit(group, noise, strength, units.scale, prior, geometry.abel_axis, geometry.abel_angle)


def paste(layout: Layout, into: NDArray, plane: Index, region: Region, block: NDArray | float) -> None:
    """Write an (S, Z, Y, X) block into a region of one plane of an array like the image."""
    layout.as_szyx(into[layout.window(plane, region)])[...] = block


def paste_outcome(
    layout: Layout,
    arrays: tuple[NDArray, NDArray, NDArray],
    plane: Index,
    region: Region,
    outcome: Outcome,
    kept: Region,
    rows: list[int],
) -> None:
    """Write the kept part of an outcome into the image, the residual and the weights."""
    image, residual, weights = arrays
    part = (slice(None), *kept)
    paste(layout, image, plane, region, outcome.image[part])
    paste(layout, residual, plane, region, outcome.residual[part])
    for row, weight in zip(rows, outcome.weights, strict=True):
        paste(layout, weights[row], plane, region, weight[part])


def untouched(observed: Any, maps: int) -> tuple[NDArray, NDArray, NDArray]:
    """Return an image, residual and weights that leave the data as they are, as alpha stays."""
    weights = np.zeros((maps, *observed.shape), np.float32)
    weights[0] = 1
    return np.array(observed, np.float32, order="C"), np.zeros(observed.shape, np.float32), weights


def notes_of(request: Request, calibrations: Sequence[Calibration], missing: int = 0, spikes: int = 0) -> list[str]:
    """Return what the user should know about a result."""
    notes = [*request.notes, *dict.fromkeys(note for each in calibrations for note in each.notes)]
    if missing:
        notes.append(f"{missing} pixel(s) were NaN or infinite. They were treated as missing, and filled in.")
    if spikes:
        notes.append(f"{spikes} lone pixel(s) lay far outside the scene's range. They were treated as missing.")
    return notes
