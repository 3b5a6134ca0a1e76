"""The expected error of any result, from its distance to a reference whose error is known."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...models import MODELS
from ...result import Result
from ...settings import Settings

# The settings that describe the data, and not the way to restore them.
_DATA_SETTINGS = (
    "spacing",
    "share_frames",
    "memory_limit",
    "psf",
    "refine_psf",
    "psf_spacing",
    "remove_psf_background",
    "boundary",
    "stripes",
)


def gives_uncertainty(settings: Settings) -> bool:
    """Tell whether a result with these settings has an uncertainty."""
    return settings.abel_axis is None


def require_uncertainty(settings: Settings) -> None:
    """Refuse settings whose result has no uncertainty."""
    if not gives_uncertainty(settings):
        raise ValueError("No honest uncertainty can be given for an Abel reconstruction. Run without asking for it.")


def reference_settings(settings: Settings, axes: str | None, by_network: bool) -> Settings:
    """Return the settings under which `auto` restores the same data. `by_network` rules out the solver."""
    model = replace(MODELS["auto"], yields_to_solver=not by_network)
    return Settings(model, axes=axes, **{name: getattr(settings, name) for name in _DATA_SETTINGS})


def expected_error(image: Any, reference: Result) -> Any:
    """Return the root of each pixel's expected squared error.

    The reference is taken as the posterior mean, so its own error and the image's distance from
    it add in squares.
    """
    return np.hypot(reference.uncertainty, reference.image - image).astype(np.float32)


def overall(uncertainty: Any) -> float:
    """Return the root mean square over the pixels that were restored."""
    return float(np.sqrt(np.square(uncertainty, dtype=float).sum() / max(np.count_nonzero(uncertainty), 1)))
