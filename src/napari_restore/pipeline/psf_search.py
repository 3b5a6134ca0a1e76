"""Finding or refining each channel's PSF, after which a request goes on as if it had been given."""

from collections.abc import Generator
from dataclasses import replace
from functools import partial

import numpy as np

from ..core.arrays import Steps
from ..core.axes import Index
from ..psf.computed import optics_of
from ..psf.optics import at_depth
from ..psf.preparation import prepare_psf
from .blind.description import describe_blur
from .blind.power import Power
from .blind.refining import is_out_of_reach, refine_blur
from .blind.scene import SceneModel
from .blind.search import Blur, find_blur
from .fit.measurement import measure
from .predict.prediction import predict
from .prepare.group import prepared_under, sample_of
from .prepare.request import Request
from .stripes.planes import clear_stripes

# A spectrum of fewer pixels, or along Z of fewer planes, says nothing of a blur.
_FEWEST_PIXELS, _FEWEST_PLANES = 600, 10
_TOO_SMALL = "The image is too small, or has too many gaps, to find a blur from."
_FAR_OFF = "The PSF is over twice too wide or too narrow for this image, so the blur was sought without it."


def seek_psfs(request: Request) -> Steps:
    """Give a request the PSFs that it seeks."""
    firsts, blurs = {request.channel(group): group for group in reversed(request.groups())}, []
    for _, group in sorted(firsts.items()):
        blurs.append((yield from _sought(request, group)))
    phrases = [describe_blur(blur, request.settings.spacing, request.settings.unit) for blur in blurs]
    request.use_psfs([blur.psf for blur in blurs], phrases)
    sharp = [str(channel) for channel, blur in enumerate(blurs) if blur.psf is None]
    if sharp:
        subject = "The image" if len(sharp) == len(blurs) else f"Channel {' and '.join(sharp)}"
        request.notes.append(f"{subject} shows no blur that could safely be undone, so it was left as sharp as it is.")


def _sought(request: Request, group: Index) -> Generator[None, None, Blur]:
    sample, setup, _ = sample_of(request, group)
    given = request.psf(group)
    setup = replace(setup, geometry=replace(setup.geometry, psf=None), mosaic=False)
    prepared = prepared_under(setup, sample)
    # Stripes would pass for a long motion.
    if not setup.stripe_directions and (striped := clear_stripes(*prepared.data)):
        prepared = prepared_under(replace(setup, stripe_directions=tuple(striped)), sample)
    measured = measure(request, prepared, (yield from predict(*prepared.data, prepared.levels, prepared.step)))
    yield
    volume = request.layout.size("Z") >= _FEWEST_PLANES if given is None else given.ndim == 3
    spectrum = partial(
        Power, measured.cleaned, measured.sound, measured.guide.variance, measured.profile.correlation, volume
    )
    power = spectrum()
    if power.pixels < _FEWEST_PIXELS:
        request.notes += [_TOO_SMALL] * (_TOO_SMALL not in request.notes)
        return Blur(None, "sharp") if given is None else Blur(given, "refined", (1.0,))
    model = SceneModel(power)
    if given is not None:
        deeper = partial(_deeper, request, given) if volume and optics_of(given) else None
        refined = yield from refine_blur(model, np.asarray(given), deeper)
        if not is_out_of_reach(refined):
            return refined
        request.notes += [_FAR_OFF] * (_FAR_OFF not in request.notes)
    return (yield from find_blur(model, lambda: SceneModel(spectrum(evened=True))))


def _deeper(request: Request, given: np.ndarray, wavelengths: float) -> np.ndarray:
    """Return a computed PSF for another depth, on the image's pixels."""
    optics, settings = optics_of(given) or {}, request.settings
    if settings.psf_spacing is not None and settings.spacing is not None:
        optics = optics | {"spacing": np.multiply(optics["spacing"], np.divide(settings.spacing, settings.psf_spacing))}
    return prepare_psf(at_depth(optics, given.shape, wavelengths), None, None, False)[0]
