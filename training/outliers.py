"""The screener's examples: frames with hot pixels, hits and impulses, and what looks like them and is not."""

import crops
import numpy as np
from crops import CROP
from detectors import (
    Exposure,
    additive,
    counting,
    draw_detector,
    photon_counts,
    processed,
    quiet,
    scintillator,
    single_photons,
    variance_against,
)
from examples import Example, drawn_known
from library import Library
from numpy.random import Generator
from numpy.typing import NDArray
from scenes import SIDE, between, drawing, sharp_cells

from napari_restore import psf
from napari_restore.core.filters import fill, smooth
from napari_restore.pipeline.predict.inputs import psf_sharpness, screening_inputs


def _hit(rng: Generator, largest: float, widest: float) -> NDArray:
    """Draw the charge that a gamma ray or a particle leaves in a camera: a ragged spot, or a track.

    A smooth spot is at most `widest`, since optics can draw wider ones.
    """
    reach = 24
    y, x = np.indices((2 * reach + 1,) * 2) - reach - rng.uniform(-0.5, 0.5, (2, 1, 1))
    kind = rng.random()
    if kind < 0.45:
        charge = np.exp(-(y**2 + x**2) / (2 * between(rng, 0.25, widest) ** 2))
    elif kind < 0.68:
        radius = between(rng, 1, largest)
        charge = np.exp(-(np.minimum(np.hypot(y / between(rng, 1, 1.8), x) / radius, 3) ** rng.uniform(6, 20)))
    else:
        steps = int(3 * between(rng, 2, 5 * largest))
        angles = rng.uniform(0, 7) + rng.normal(0, between(rng, 0.02, 0.35), steps).cumsum()
        path = np.stack([np.sin(angles), np.cos(angles)]).cumsum(axis=1) / 3
        charge = np.histogram2d(
            *(path - path.mean(axis=1, keepdims=True) + rng.random((2, 1))), len(y), [(-reach, reach + 1)] * 2
        )[0]
        charge = smooth(charge, between(rng, 0.25, 0.65))
    hard = 0.45 <= kind < 0.68 and rng.random() < 0.3  # A cluster of saturated pixels.
    charge = 1.0 * (charge > 0.3) if hard else charge * rng.lognormal(0, between(rng, 0.08, 0.6), charge.shape)
    if rng.random() < 0.35:  # Some of the charge diffuses into a skirt.
        charge = charge + between(rng, 0.03, 0.5) * smooth(charge, between(rng, 0.8, 2))
    charge = np.rot90(charge, rng.integers(4))
    return charge / (charge.max() + 1e-12)


def _hits(rng: Generator, widest: float) -> NDArray:
    """Draw a frame's hits and lone hot pixels, with heights of about 1."""
    canvas, largest = np.zeros((CROP + 48,) * 2), between(rng, 1.5, 9)
    for y, x in rng.integers(CROP, size=(int(between(rng, 1, 40)), 2)):
        canvas[y : y + 49, x : x + 49] += rng.lognormal(-0.3, 0.8) * _hit(rng, largest, widest)
    lone = rng.random((CROP, CROP)) < between(rng, 2e-4, 0.02) * (rng.random() < 0.8)
    return canvas[24:-24, 24:-24] + lone * rng.lognormal(-1, 1, lone.shape)


def _struck(rng: Generator, exposure: Exposure, deviation: NDArray, soft: bool, widest: float) -> NDArray:
    """Return the frame with hot or dead pixels, hits, gross errors or impulses."""
    frame, kind, span = exposure.frame.copy(), rng.random(), np.ptp(exposure.truth)
    height = float(deviation.mean()) * between(rng, 5, 300) + rng.choice([0, between(rng, 0.1, 5)]) * span
    if kind < (0.3 if soft else 0.5):
        hot = rng.random(frame.shape) < between(rng, 0.0002, 0.04)
        heights = rng.lognormal(0, rng.uniform(0.1, 1.2), frame.shape)
        frame += hot * height * np.where(rng.random(frame.shape) < rng.choice([0, 0, 0, 0.4]), -heights, heights)
    elif soft and kind < 0.7:
        frame += height * _hits(rng, widest)
        frame = np.minimum(frame, max(rng.choice([np.inf, np.inf, height]), exposure.frame.max()))
        if rng.random() < 0.3:  # Hits in the flat field darken the corrected frame.
            dark = exposure.frame.min() - between(rng, 0.02, 3) * span
            frame = dark + (frame - dark) / (1 + between(rng, 0.2, 5) * _hits(rng, widest))
        if rng.random() < 0.12:  # The logarithm of a radiograph turns them over.
            return (2 * exposure.frame - frame).astype(np.float32)
    elif kind > 0.92:  # A second, far wider law, as in the papers' mixtures.
        errors = rng.laplace(size=frame.shape) if rng.random() < 0.3 else rng.normal(size=frame.shape)
        width = float(deviation.mean()) * between(rng, 8, 30) + rng.uniform(0, 0.3) * span
        frame += (rng.random(frame.shape) < between(rng, 0.02, 0.6)) * width * errors
    else:
        share = between(rng, 0.001, 0.1) if rng.random() < 0.35 else rng.uniform(0.1, 0.85)
        low, high = np.array([frame.min(), frame.max()]) + rng.exponential(0.3, 2) * (-1, 1) * (rng.random() < 0.6)
        values = rng.random(frame.shape)
        values = values if rng.random() < 0.7 else values < rng.choice([0, 0.5, 0.5, 1])
        frame = np.where(rng.random(frame.shape) < share, low + (high - low) * values, frame)
    return frame.astype(np.float32)


def _exposure(rng: Generator, library: Library) -> tuple[Exposure, bool, float | None]:
    """Return a frame with no outliers, whether optics have blurred it, and the width of a PSF that the user gave."""
    kind, (crop, soft) = rng.random(), crops.plane(rng, library, starry=0.3)
    if kind < 0.18:
        top, left = rng.integers(SIDE - CROP, size=2)
        scene = (drawing, sharp_cells)[rng.integers(2)](rng)[top : top + CROP, left : left + CROP].astype(np.float32)
        return processed(rng, (additive, counting, quiet)[rng.choice(3, p=[0.3, 0.5, 0.2])](rng, scene)), False, None
    if kind > 0.94:
        return processed(rng, scintillator(rng, crops.shadow(rng, library))), True, None
    if kind < 0.21:
        return photon_counts(rng, crop), soft, None
    if kind < 0.3:
        return processed(rng, single_photons(rng, crop)), soft, None
    if kind < 0.45:
        width = between(rng, 0.45, 0.9) if rng.random() < 0.55 else between(rng, 0.9, 4)
        crop = smooth(crop, width)
        crop = crops.with_stars(rng, crop, width) if rng.random() < 0.75 else crop
        return processed(rng, draw_detector(rng, True)(crop)), True, width * rng.lognormal(0, 0.06)
    return processed(rng, draw_detector(rng, soft)(crop)), soft, None


def screening_example(rng: Generator, library: Library) -> Example:
    """Return the inputs, which pixels are outliers, and how much each pixel's answer counts."""
    exposure, soft, width = _exposure(rng, library)
    noise = exposure.frame - exposure.truth
    deviation = exposure.place * np.sqrt(variance_against(exposure)(exposure.truth))
    deviation = deviation + 1e-3 * min(np.ptp(exposure.truth), 30 * np.median(deviation) + 0.1) + 1e-9
    usual = np.median(np.abs(noise)) + 0.05 * np.median(deviation)
    # An outlier has to stand out from the noise's own tail, which for single photons is many deviations long.
    deviation *= max(np.quantile(np.abs(noise) / deviation, 0.9995) / 3.5, 1)
    widest = 0.62 if width is None else float(np.clip(0.65 * width, 0.26, 1.2))
    frame = _struck(rng, exposure, deviation, soft, widest) if rng.random() < 0.6 else exposure.frame
    size, known = np.abs(frame - exposure.frame) / deviation, drawn_known(rng, 0.1, most=0.8)
    sharpness = 0 if width is None else psf_sharpness(psf.gaussian(width))
    filled = frame if known is None else fill(frame, known).astype(np.float32)
    detail, context = screening_inputs(filled, known, sharpness)
    # A change that is lost in the noise may be called either. Erasing a real spot or a photon is the worst mistake.
    prominence = np.abs(exposure.frame - smooth(exposure.frame, 2.5)) / (1.5 * usual)
    real = 1 + 2 * np.log1p(np.clip(prominence - 1, 0, 1000))
    weight = np.where(size < 1, real, np.clip((size - 2) / 2, 0, 1) * (1 + np.log1p(size / 10)))
    weight = weight if known is None else weight * known
    return {"detail": detail, "context": context, "struck": (size > 2)[None], "weight": weight[None]}
