"""What was done to an image, as a paragraph for a paper."""

from importlib.metadata import version
from typing import Any

from .psf import microscope
from .settings import Settings

# These are told in sentences of their own, or do not change the image.
_TOLD = "model", "psf", "optics", "axes", "spacing", "unit", "memory_limit"


def paragraph(settings: Settings, fits: tuple[Any, ...], axes: str, deconvolved: bool) -> str:
    """Return `Result.methods`."""
    done, model = "deconvolved" if deconvolved else "restored", settings.declaration.name
    sentences = [f"The image was {done} with napari-restore {version('napari-restore')}, by the model '{model}'."]
    if settings.spacing is not None:
        sizes = " × ".join(f"{size:.4g}" for size in settings.spacing)
        sentences.append(f"The pixel size was {sizes} {settings.unit or 'µm' * bool(settings.optics)}".strip() + ".")
    at = axes.find("C")
    channels = {fit.index[at] if at >= 0 else 0: fit for fit in reversed(fits)}
    for number, (_, fit) in enumerate(sorted(channels.items(), key=lambda pair: str(pair[0]).zfill(9))):
        own = [f"The fitted noise was {fit.noise.summary}, and the strength {fit.strength:.3g}."]
        if settings.optics and isinstance(settings.psf, str) and settings.psf == "optics":
            own.insert(0, _optics_sentence(microscope.of_channel(settings.optics, number, len(channels))))
        if fit.blur:
            own.append(f"The image itself showed {fit.blur}.")
        sentences += [f"Channel {number + 1}:", *own] if len(channels) > 1 else own
    if others := [f"{name} = {value}" for name, value in settings.changed().items() if name not in _TOLD]:
        sentences.append(f"Other settings: {', '.join(others)}.")
    return " ".join(sentences)


def _optics_sentence(values: dict) -> str:
    if values["kind"] == "brightfield":
        return "A brightfield image is only denoised."
    matched = "" if "sample" in values else ", with the sample's index taken to match the immersion's"
    return f"The PSF was computed by the scalar model of Gibson and Lanni ({microscope.described(values)}){matched}."
