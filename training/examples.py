"""Training examples: a crop of a scene, an instrument, and pixels that are missing or struck."""

import numpy as np
from detectors import Exposure, additive, expose, spreading, variance_against
from numpy.random import Generator
from numpy.typing import NDArray
from scenes import SIDE, between, drawing, field
from scipy import ndimage

from napari_restore.core.filters import fill, smooth
from napari_restore.pipeline.predict.inputs import Hint, bands, network_inputs, noise_colour, screening_inputs

CROP = 96
_TRAINED = 80  # The estimator learns on a corner of each crop, so two of its sides see real context.
Pool = list[tuple[NDArray, bool]]


def stars(rng: Generator, side: int, width: float) -> NDArray:
    """Draw point sources of like or very different brightness."""
    count = int(between(rng, 1, 120) * (side / CROP) ** 2)
    y, x = (np.exp(-0.5 * ((np.arange(side) - rng.uniform(0, side, (count, 1))) / width) ** 2) for _ in range(2))
    light = rng.lognormal(0, rng.choice([0.4, 1.6]), count)
    return y.T @ (light[:, None] * x) / light.max()


def _scene(rng: Generator, pool: Pool, starry: float) -> tuple[NDArray, bool]:
    scene, soft = pool[rng.integers(len(pool))]
    side = int(CROP / between(rng, 1.2, 4)) if rng.random() < (0.2 if soft else 0.08) else CROP
    top, left = rng.integers(SIDE - side + 1, size=2)
    crop = np.rot90(scene[top : top + side, left : left + side], rng.integers(4))[:: rng.choice([1, -1])]
    if side < CROP:
        crop, soft = np.maximum(smooth(ndimage.zoom(crop, CROP / side, order=1), 0.5 * CROP / side), 0), True
    if not soft and rng.random() < 0.2:
        crop, soft = smooth(crop, between(rng, 0.5, 2.5)), True
    if rng.random() < (0.04 if soft else 0.25):
        crop = 1 - crop
    if soft and rng.random() < 0.15:  # Real texture as fine as the optics allow.
        grain = smooth(rng.standard_normal(crop.shape, np.float32), width := between(rng, 0.7, 1.8))
        crop = crop * np.exp(between(rng, 0.03, 0.6) * width * grain) + 0.02 * rng.random() * np.exp(width * grain)
    if soft and rng.random() < starry:
        crop = crop * (rng.random() < 0.5) * between(rng, 0.01, 1) + rng.choice([1, between(rng, 1, 50)]) * stars(
            rng, CROP, between(rng, 0.75, 1.8)
        )
    if rng.random() < 0.05:  # Debris that outshines everything else.
        y, x = np.abs(np.indices(crop.shape) - rng.integers(CROP, size=(2, 1, 1)))
        debris = (np.hypot(y, x) if rng.random() < 0.5 else np.maximum(y, x)) < between(rng, 1.5, 12)
        crop = crop + between(rng, 5, 400) * smooth(debris, between(rng, 0.8, 2.5))
    return np.ascontiguousarray(crop, np.float32), soft


def _exposure(rng: Generator, pool: Pool, starry: float) -> tuple[Exposure, bool]:
    scene, soft = _scene(rng, pool, starry)
    exposure = expose(rng, scene, soft)
    turns = rng.integers(4)
    place = np.broadcast_to(exposure.place, scene.shape)
    return Exposure(*(np.ascontiguousarray(np.rot90(part, turns)) for part in (*exposure[:2], place))), soft


def drawn_known(rng: Generator, chance: float, most: float = 0.8, side: int = CROP) -> NDArray | None:
    """Draw the pixels that hold data: all, or all but scattered ones, holes, gaps or a padded border."""
    if rng.random() > chance:
        return None
    missing = rng.random((side, side)) < (between(rng, 0.001, 0.1) if rng.random() < 0.5 else rng.uniform(0.1, most))
    kind = rng.random()
    if kind < 0.2:
        missing = field(rng, between(rng, 0.7, 4), stretch=between(rng, 1, 6), side=side) > rng.uniform(1.2, 3)
    elif kind < 0.35:
        angle = rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)])
        across = np.tensordot([np.cos(angle), np.sin(angle)], np.indices(missing.shape) - side / 2, 1)
        across -= rng.uniform(10, 40)
        missing = (across > 0) & (across < rng.choice([between(rng, 1, 10), side]))
    return ~missing


def drawn_hint(rng: Generator, exposure: Exposure, frame: NDArray, variance: NDArray) -> Hint:
    """Return the true noise, as wrong as a fit of it may be."""
    noise = (exposure.frame - exposure.truth) / np.sqrt(variance + 1e-20)
    power = float(np.mean(noise**2))
    if power < 1e-3:
        noise, power = rng.standard_normal(noise.shape, np.float32), 1.0
    neighbours = float(np.mean(noise[1:] * noise[:-1])) / power, float(np.mean(noise[:, 1:] * noise[:, :-1])) / power
    colour = noise_colour(np.array([np.mean(band**2) for band in bands(noise)]) / power, neighbours)
    slip = rng.choice([0.3, 1, 3], p=[0.45, 0.45, 0.1])
    colour += (slip * rng.normal(0, [0.02, 0.07, 0.15, 0.04])).astype(np.float32)
    # At the true intensity, the variance would give the scene away.
    deviation = smooth(np.broadcast_to(exposure.place, frame.shape), 6) * np.sqrt(
        variance_against(exposure)(smooth(frame, 1))
    )
    return Hint(deviation * np.float32(np.exp(0.06 * slip * rng.normal())), colour)


def estimating_example(rng: Generator, pool: Pool) -> tuple[NDArray, ...]:
    """Return the inputs, the noise in their unit, and the weight of each pixel's squared error."""
    exposure, _ = _mistakable(rng) if rng.random() < 0.07 else _exposure(rng, pool, starry=0.08)
    frame, truth, place = exposure[:3]
    variance = (place**2 * variance_against(exposure)(truth)).astype(np.float32)
    if rng.random() < 0.06:  # Outliers too faint to have been found.
        struck = rng.random(frame.shape) < between(rng, 0.001, 0.03)
        frame = frame + (struck * np.sqrt(variance) * rng.uniform(rng.choice([-4, 0]), 5, frame.shape)).astype(
            np.float32
        )
    known = drawn_known(rng, 0.22)
    frame = frame if known is None else fill(frame, known).astype(np.float32)
    inputs = network_inputs(frame, known, drawn_hint(rng, exposure, frame, variance) if rng.random() < 0.5 else None)
    # Errors count against the local noise, or quiet areas and clean images would count for nothing.
    local = smooth((frame - truth) ** 2, 4)
    local += (
        0.03 * np.median(local[::4, ::4]) + (0.04 * inputs.unit) ** 2 + 1e-3 * smooth(bands(truth)[0] ** 2, 4) + 1e-12
    )
    weight = inputs.unit**2 / local * (1 if known is None else np.minimum(0.02 + 6 * smooth(known, 1), 1))
    parts = inputs.detail, inputs.context, inputs.removals, ((frame - truth) / inputs.unit)[None], weight[None]
    return tuple(part[:, : part.shape[1] * _TRAINED // CROP, : part.shape[2] * _TRAINED // CROP] for part in parts)


def _hit(rng: Generator, largest: float) -> NDArray:
    """Draw the charge that a gamma ray or a particle leaves in a camera: a ragged spot, or a track."""
    reach = 24
    y, x = np.indices((2 * reach + 1,) * 2) - reach - rng.uniform(-0.5, 0.5, (2, 1, 1))
    kind = rng.random()
    if kind < 0.45:
        charge = np.exp(-(y**2 + x**2) / (2 * between(rng, 0.25, 0.62) ** 2))
    elif kind < 0.65:
        radius = between(rng, 1, largest)
        charge = np.exp(-(np.minimum(np.hypot(y / between(rng, 1, 1.8), x) / radius, 3) ** rng.uniform(5, 12)))
    else:
        steps = int(3 * between(rng, 2, 5 * largest))
        angles = rng.uniform(0, 7) + rng.normal(0, between(rng, 0.02, 0.35), steps).cumsum()
        path = np.stack([np.sin(angles), np.cos(angles)]).cumsum(axis=1) / 3
        charge = np.histogram2d(
            *(path - path.mean(axis=1, keepdims=True) + rng.random((2, 1))), len(y), [(-reach, reach + 1)] * 2
        )[0]
        charge = smooth(charge, between(rng, 0.25, 0.65))
    charge = np.rot90(charge * rng.lognormal(0, rng.uniform(0.1, 0.6), charge.shape), rng.integers(4))
    return charge / charge.max()


def _struck(rng: Generator, exposure: Exposure, deviation: NDArray, soft: bool) -> NDArray:
    """Return the frame with hot pixels, hits or impulses."""
    frame, kind = exposure.frame.copy(), rng.random()
    height = float(deviation.mean()) * between(rng, 5, 400) + rng.choice([0, between(rng, 0.1, 5)]) * np.ptp(
        exposure.truth
    )
    if kind < (0.3 if soft else 0.25):
        hot = rng.random(frame.shape) < between(rng, 0.0002, 0.04)
        frame += hot * height * rng.lognormal(0, rng.uniform(0.1, 1.2), frame.shape)
    elif soft and kind < 0.75:
        canvas, largest = np.zeros((CROP + 48,) * 2), between(rng, 1.5, 8)
        for y, x in rng.integers(CROP, size=(int(between(rng, 1, 30)), 2)):
            canvas[y : y + 49, x : x + 49] += height * rng.lognormal(-0.3, 0.8) * _hit(rng, largest)
        frame += canvas[24:-24, 24:-24]
        frame += (rng.random(frame.shape) < between(rng, 2e-4, 0.02)) * height * rng.lognormal(-1, 1, frame.shape)
        frame = np.minimum(frame, max(rng.choice([np.inf, np.inf, height]), exposure.frame.max()))
    else:
        share = between(rng, 0.001, 0.1) if rng.random() < 0.45 else rng.uniform(0.1, 0.85)
        low, high = np.array([frame.min(), frame.max()]) + rng.exponential(0.3, 2) * (-1, 1) * (rng.random() < 0.6)
        values = rng.random(frame.shape)
        values = values if rng.random() < 0.6 else values < rng.choice([0, 0.5, 0.5, 1])
        frame = np.where(rng.random(frame.shape) < share, low + (high - low) * values, frame)
    return frame.astype(np.float32)


def _mistakable(rng: Generator) -> tuple[Exposure, bool]:
    """Draw what looks most like outliers and is not: spots of a few photons in the dark, or a test target."""
    if rng.random() < 0.4:
        top, left = rng.integers(SIDE - CROP, size=2)
        return additive(rng, drawing(rng)[top : top + CROP, left : left + CROP]), False
    light = between(rng, 1, 60) * stars(rng, CROP, between(rng, 0.8, 2)) + between(rng, 0.004, 1)
    counts = rng.poisson(light).astype(np.float32)
    if rng.random() < 0.5:
        evenness = rng.choice([1, between(rng, 1, 6)])
        counts = rng.gamma(counts * evenness, 1 / evenness) + rng.normal(0, between(rng, 0.02, 0.8), counts.shape)
    spread = spreading(rng, 0.7)
    return Exposure(spread(counts.astype(np.float32)), spread(light.astype(np.float32))), True


def screening_example(rng: Generator, pool: Pool) -> tuple[NDArray, ...]:
    """Return the inputs, which pixels are outliers, and how much each pixel's answer counts."""
    exposure, soft = _mistakable(rng) if rng.random() < 0.25 else _exposure(rng, pool, starry=0.3)
    deviation = exposure.place * np.sqrt(variance_against(exposure)(exposure.truth))
    deviation = deviation + 1e-3 * np.ptp(exposure.truth) + 1e-9
    # An outlier has to stand out from the noise's own tail, which for single photons is many deviations long.
    deviation *= max(np.quantile(np.abs(exposure.frame - exposure.truth) / deviation, 0.9995) / 3.5, 1)
    frame = _struck(rng, exposure, deviation, soft) if rng.random() < 0.6 else exposure.frame
    size, known = np.abs(frame - exposure.frame) / deviation, drawn_known(rng, 0.08)
    prominence = np.abs(exposure.frame - smooth(exposure.frame, 2.5)) / np.median(deviation)
    if known is None and rng.random() < 0.25:  # A second look, with the plainest outliers gone, and some in error.
        known = size * rng.lognormal(0, 0.7, size.shape) < between(rng, 4, 60)
        doubted = prominence * rng.lognormal(0, 0.7, size.shape)
        known &= doubted <= np.quantile(doubted, 1 - between(rng, 1e-4, 0.005))
    detail, context = screening_inputs(frame if known is None else fill(frame, known).astype(np.float32), known)
    # A change that is lost in the noise may be called either. Erasing a real spot is the worst mistake.
    real = 1 + 4 * np.log1p(np.maximum(prominence - 1.5, 0))
    weight = np.where(size < 1, real, np.clip((size - 2) / 2, 0, 1) * (1 + np.log1p(size / 10)))
    return detail, context, (size > 2)[None], (weight if known is None else weight * known)[None]
