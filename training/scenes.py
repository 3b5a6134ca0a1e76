"""Drawn, noise-free scenes: specimens, objects in a beam, lattices and test targets."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont
from scipy import fft, ndimage, spatial

SIDE = 176
_SHAPE = (SIDE, SIDE)
_Y, _X = np.indices(_SHAPE, np.float32)


def between(rng: Generator, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return float(low * (high / low) ** rng.random())


def blur(image: NDArray, width: float | tuple[float, float]) -> NDArray:
    """Return a Gaussian blur."""
    return ndimage.gaussian_filter(image, width, truncate=3.5)


def field(rng: Generator, width: float, slope: float = 0, stretch: float = 1, side: int = SIDE) -> NDArray:
    """Draw a random field of unit variance, with a Gaussian cut-off and a power law."""
    fy, fx, angle = fft.fftfreq(side)[:, None], fft.rfftfreq(side), rng.uniform(0, np.pi)
    radius = np.hypot(stretch * (fy * np.cos(angle) + fx * np.sin(angle)), fx * np.cos(angle) - fy * np.sin(angle))
    gain = np.exp(-2 * (np.pi * width * radius) ** 2) / (radius + 1 / side) ** slope
    gain[0, 0] = 0
    values = fft.irfft2(fft.rfft2(rng.standard_normal((side, side), np.float32)) * gain.astype(np.float32))
    return values / (values.std() + 1e-20)


def _deposit(y: NDArray, x: NDArray, light: NDArray) -> NDArray:
    """Put point sources on a grid twice as fine as the pixels, and bin it."""
    fine = np.histogram2d(y.ravel(), x.ravel(), 2 * SIDE, [(0, SIDE)] * 2, weights=light.ravel())[0]
    return blur(fine, 0.7).reshape(SIDE, 2, SIDE, 2).sum(axis=(1, 3))


def _grain(rng: Generator, most: float) -> NDArray:
    return np.exp(between(rng, 0.02, most) * field(rng, between(rng, 0.6, 4), rng.uniform(0, 1.2)))


def spots(rng: Generator) -> NDArray:
    """Puncta of like brightness, or stars of very different ones."""
    count = int(between(rng, 8, 1200))
    light = rng.lognormal(0, rng.uniform(0, 0.7) if rng.random() < 0.65 else rng.uniform(1, 2.2), count)
    return blur(_deposit(*rng.uniform(0, SIDE, (2, count)), light), between(rng, 0.55, 1.5))


def fibres(rng: Generator) -> NDArray:
    """Filaments, bundles and worm-like organelles."""
    image, heading, fan = np.zeros(_SHAPE), rng.uniform(0, np.pi), between(rng, 0.03, 3)
    curl, length = between(rng, 0.0003, 0.04), between(rng, 8, 260)
    for _ in range(rng.integers(1, 4)):
        count, steps = int(between(rng, 3, 70) * (1 + 40 / length)), int(2.5 * length * rng.uniform(0.6, 1.4))
        turning = ndimage.gaussian_filter1d(rng.normal(0, 3 * curl, (count, steps)), 8)
        angles = heading + fan * rng.normal(size=(count, 1)) + turning.cumsum(axis=1)
        paths = 0.4 * np.stack([np.sin(angles), np.cos(angles)]).cumsum(axis=2)
        paths += rng.uniform(0, SIDE, (2, count, 1)) - paths.mean(axis=2, keepdims=True)
        light = rng.lognormal(0, 0.55, (count, 1)) * np.sin(np.linspace(0.05, 3.1, steps)) ** 0.4
        width = between(rng, 0.3, 2.2)
        image += blur(_deposit(*paths, light), width) * (width + 0.5)
    return image * _grain(rng, 0.4)


def bodies(rng: Generator) -> NDArray:
    """Cells and nuclei with a textured inside, and sometimes a bright rim."""
    outline = field(rng, between(rng, 2.5, 13), rng.uniform(0, 0.8)) - rng.uniform(-0.3, 1.4)
    inside = np.clip(0.5 + outline / (np.hypot(*np.gradient(outline)) + 1e-6) / between(rng, 1, 3), 0, 1)
    if rng.random() < 0.5:
        labels, count = ndimage.label(inside > 0)
        inside = inside * rng.lognormal(0, 0.4, count + 1)[labels]
    rim = (rng.random() < 0.2) * rng.uniform(0, 2) * np.exp(-((outline / 0.15) ** 2))
    return (inside + rim) * _grain(rng, 0.5)


def walls(rng: Generator) -> NDArray:
    """Membranes: the borders of packed cells, or winding sheets."""
    if rng.random() < 0.5:
        sheet = field(rng, between(rng, 3, 12), rng.uniform(0, 0.5)) - rng.uniform(-0.6, 0.6)
        image = np.exp(-((sheet / between(rng, 0.06, 0.3)) ** 2))
    else:
        seeds, sway = rng.uniform(-10, SIDE + 10, (int(between(rng, 10, 220)), 2)), rng.uniform(0, 4)
        places = np.stack([_Y + sway * field(rng, 8), _X + sway * field(rng, 8)], axis=-1)
        distances, owners = spatial.KDTree(seeds).query(places, 2)
        image = np.exp(-((np.diff(distances)[..., 0] / between(rng, 1, 5)) ** 2))
        image += rng.uniform(0, 0.8) * rng.random(len(seeds))[owners[..., 0]]
    return image * np.exp(rng.uniform(0, 0.7) * field(rng, between(rng, 3, 15)))


def clouds(rng: Generator) -> NDArray:
    """Diffuse stain, with structure on every scale."""
    values = field(rng, between(rng, 0.5, 4), rng.uniform(0.3, 1.8), between(rng, 1, 2.5))
    return np.logaddexp(0, 3 * (values - rng.uniform(-1, 1.2))) ** rng.uniform(0.7, 1.6)


def specimen(rng: Generator) -> NDArray:
    """A fluorescence image: a few structures, the optics' blur, and haze from other planes."""
    image = np.zeros(_SHAPE)
    for kind in rng.choice(5, rng.choice([1, 1, 2, 2, 3]), p=[0.22, 0.27, 0.24, 0.15, 0.12]):
        part = (spots, fibres, bodies, walls, clouds)[kind](rng)
        if rng.random() < 0.35:
            part = part / (1 + np.exp(between(rng, 2, 12) * (field(rng, 20) + rng.uniform(-1, 0.5))))
        image += between(rng, 0.2, 1) * part / (part.max() + 1e-12)
    image = blur(image, between(rng, 0.45, 1.9))
    for _ in range(rng.choice(3, p=[0.5, 0.3, 0.2])):
        image = image + between(rng, 0.15, 2) * blur(image, between(rng, 2, 14))
    return image


def _distance(rng: Generator, size: float) -> NDArray:
    """Return the signed distance to a random ellipse, box or bar."""
    angle = rng.uniform(0, np.pi) if rng.random() < 0.7 else rng.normal(0, 0.02) + np.pi / 2 * rng.integers(2)
    y, x = _Y - np.float32(rng.uniform(0, SIDE)), _X - np.float32(rng.uniform(0, SIDE))
    cos, sin = np.float32(np.cos(angle)), np.float32(np.sin(angle))
    along, across, shape = y * cos + x * sin, x * cos - y * sin, rng.random()
    if shape < 0.5:
        return np.hypot(along / between(rng, 1, 2.5), across) - size
    if shape < 0.8:
        return np.maximum(np.abs(along) - size * between(rng, 1, 3), np.abs(across) - size)
    return np.maximum(np.abs(along) - 5 * size, np.abs(across + rng.normal(0, 0.002) * along**2) - between(rng, 0.3, 3))


def radiograph(rng: Generator) -> NDArray:
    """Parts with pores and inclusions in a beam, or a slice through them."""
    depth = np.zeros(_SHAPE)
    for _ in range(rng.integers(1, 9)):
        size = between(rng, 3, 60)
        free = rng.random() < 0.4
        inside = -(size * (rng.uniform(0, 1) - field(rng, size / 4 + 2)) / 3 if free else _distance(rng, size))
        profile = np.clip(inside + 0.5, 0, 1) if rng.random() < 0.65 else np.sqrt(np.maximum(inside, 0) / size)
        depth += between(rng, 0.1, 1) * profile * np.exp(between(rng, 0.005, 0.25) * field(rng, between(rng, 1, 12)))
    if rng.random() < 0.5:
        depth += rng.normal(0, 0.2) * (field(rng, between(rng, 1, 4)) > rng.uniform(0.8, 2.5))
    depth = (depth - depth.min()) / (np.ptp(depth) + 1e-9)
    image = depth if rng.random() < 0.3 else np.exp(-between(rng, 0.2, 4.5) * depth)
    return blur(image * np.exp(between(rng, 0.003, 0.1) * field(rng, 30)), between(rng, 0.4, 2))


def leaves(rng: Generator) -> NDArray:
    """Overlapping shapes with shading, texture and stripes, whose statistics are those of photographs."""
    image, typical = np.full(_SHAPE, rng.random(), np.float32), between(rng, 4, 30)
    textures = [field(rng, between(rng, 0.2, 2), rng.uniform(0, 1.5), between(rng, 1, 5)) for _ in range(2)]
    textures += [field(rng, 25), field(rng, 0.5, 1.5)]
    sizes = typical * rng.lognormal(0, 0.9, int(between(rng, 8, 130)))
    for size in np.sort(sizes * rng.lognormal(0, 0.3, len(sizes)))[::-1]:
        distance = _distance(rng, float(size))
        paint = rng.random() + between(rng, 0.003, 0.15) * np.roll(textures[rng.integers(4)], rng.integers(SIDE), 1)
        if rng.random() < 0.15:
            wave, angle = between(rng, 0.3, 2), rng.uniform(0, np.pi)
            ripple = np.sin(np.float32(wave * np.cos(angle)) * _Y + np.float32(wave * np.sin(angle)) * _X)
            paint = paint + between(rng, 0.02, 0.2) * np.tanh(between(rng, 1, 4) * (ripple - rng.uniform(0, 0.8)))
        image += np.clip(0.5 - distance / between(rng, 0.9, 2), 0, 1) * (paint - image)
    return blur(image - image.min(), between(rng, 0.2, 0.8))


def drawing(rng: Generator) -> NDArray:
    """Test targets: flat areas, lines one pixel wide, small squares and text, with no smoothing at all."""
    canvas = Image.fromarray((rng.random() + rng.choice([0, 0.1]) * field(rng, 50)).astype(np.float32))
    pen = ImageDraw.Draw(canvas)
    for _ in range(int(between(rng, 3, 35))):
        (x, y), size, value, kind = rng.integers(0, SIDE, 2), int(between(rng, 2, 70)), rng.random(), rng.integers(5)
        if kind == 0:
            pen.rectangle((x, y, x + size, y + size * between(rng, 0.7, 1.6)), value)
        elif kind == 1:
            pen.ellipse((x, y, x + size + 2, y + size + 2), value)
        elif kind == 2:
            pen.text((x, y), "".join(map(chr, rng.integers(48, 123, 8))), value, ImageFont.load_default(9 + size / 4))
        else:
            angle = rng.uniform(0, 7) if kind == 3 else np.pi / 2 * rng.integers(4)
            end = x + round((25 + size) * np.cos(angle)), y + round((25 + size) * np.sin(angle))
            pen.line((x, y, *end), value, int(rng.choice([1, 1, 2, 3])))
    image = np.asarray(canvas)
    return image - image.min()


def emptiness(rng: Generator) -> NDArray:
    """An even or gently shaded field."""
    return np.exp(rng.choice([0, between(rng, 0.02, 1)]) * field(rng, between(rng, 12, 50)))


def stars(rng: Generator, side: int, width: float) -> NDArray:
    """Draw point sources of like or very different brightness."""
    count = int(between(rng, 1, 120) * max(side / 96, 1) ** 2)
    y, x = (np.exp(-0.5 * ((np.arange(side) - rng.uniform(0, side, (count, 1))) / width) ** 2) for _ in range(2))
    light = rng.lognormal(0, rng.choice([0.4, 1.6]), count)
    return y.T @ (light[:, None] * x) / light.max()


def lattice(rng: Generator) -> NDArray:
    """Fringes, crystals, gratings and zone plates, alone, in patches or on a specimen."""
    wave, first, bend = rng.uniform(0.25, 2.9), rng.choice([0, rng.uniform(0, 7)], p=[0.2, 0.8]), between(rng, 0.01, 6)
    turn, total = rng.choice([np.pi / 2, np.pi / 3, rng.uniform(0.3, 1.5)]), np.zeros(_SHAPE)
    if rng.random() < 0.15:
        radius = np.hypot(_Y - rng.uniform(0, SIDE), _X - rng.uniform(0, SIDE))
        total += np.cos(wave * radius * (radius / radius.max() / 2 if rng.random() < 0.7 else 1))
    else:
        for angle in first + turn * np.arange(rng.integers(1, 4)):
            total += np.cos(
                wave * (_Y * np.cos(angle) + _X * np.sin(angle)) + bend * field(rng, 22) + rng.uniform(0, 7)
            )
    sharpness = between(rng, 0.05, 2)
    image = np.exp(sharpness * total) if rng.random() < 0.7 else 1 + np.tanh(2 * sharpness * total)
    image = (image - image.min()) / np.ptp(image)
    if rng.random() < 0.5:
        image *= np.clip(0.6 + between(rng, 0.2, 8) * field(rng, 20), 0, 1)
    other = (specimen, radiograph, emptiness)[rng.integers(3)](rng)
    other = other / other.max()
    return other * (1 + between(rng, 0.1, 5) * image) if rng.random() < 0.4 else image + between(rng, 0.02, 4) * other


def vesicles(rng: Generator) -> NDArray:
    """Tissue under an electron microscope: dark membranes, clusters of small rings, and a granular ground."""
    radius, count = between(rng, 1.3, 5), int(between(rng, 300, 2500))
    centres = rng.uniform(0, SIDE, (count, 2))
    centres = centres[field(rng, 12)[tuple(centres.astype(int).T)] > rng.uniform(-0.5, 0.8)]
    apart = np.ones(len(centres), bool)
    for first, second in sorted(spatial.KDTree(centres).query_pairs(2 * radius)):
        apart[second] &= not apart[first]
    distance = spatial.KDTree(centres[apart]).query(np.stack([_Y, _X], axis=-1))[0]
    rings = np.exp(-(((distance - radius) / between(rng, 0.6, 1.4)) ** 2)) + rng.uniform(0, 0.6) * (distance < radius)
    membranes = walls(rng)
    stain = rng.uniform(0.3, 1) * rings + membranes / np.quantile(membranes, 0.97)
    stain += between(rng, 0.03, 0.3) * field(rng, between(rng, 0.7, 2), rng.uniform(0, 0.7))
    return blur(np.exp(-between(rng, 0.2, 1.2) * stain), between(rng, 0.4, 1.2))


def section(rng: Generator) -> NDArray:
    """A coarse slice through anatomy, whose folds and vessels are a pixel or two wide, in empty surroundings."""
    folds = field(rng, between(rng, 0.5, 2.2), rng.uniform(0, 1))
    image = sum(rng.normal(0, 0.2) * np.tanh(between(rng, 1, 5) * (folds - rng.normal(0, 0.8))) for _ in range(3))
    image = np.exp(image + between(rng, 0.02, 0.2) * field(rng, 0.4, rng.uniform(0.3, 1.2)) + 0.2 * field(rng, 14))
    outline = field(rng, between(rng, 7, 25)) - rng.uniform(-1.2, 0.3)
    return image * np.clip(between(rng, 5, 30) * outline, rng.choice([0, 0.03]), 1)


def sharp_cells(rng: Generator) -> NDArray:
    """Small cells and grains in a binned image, whose edges the optics have not softened."""
    image, size = np.zeros(_SHAPE), between(rng, 1.5, 7)
    for y, x in rng.uniform(0, SIDE, (int(between(rng, 10, 120)), 2)):
        inside = size * rng.lognormal(0, 0.35) - np.hypot((_Y - y) * between(rng, 0.7, 1.4), _X - x)
        image = np.maximum(image, rng.lognormal(0, 0.3) * np.clip(inside + 0.5, 0, 1))
    return blur(image * _grain(rng, 0.2), between(rng, 0.2, 0.7))


# Each kind with its share of the drawn scenes, and whether optics have blurred it.
_KINDS = (
    (specimen, 0.37, True),
    (radiograph, 0.12, True),
    (emptiness, 0.04, True),
    (vesicles, 0.07, True),
    (lattice, 0.16, False),
    (leaves, 0.09, False),
    (section, 0.07, False),
    (drawing, 0.05, False),
    (sharp_cells, 0.03, False),
)


def draw_scene(rng: Generator) -> tuple[NDArray, bool]:
    """Return a scene of any kind, and whether optics have blurred it."""
    kind, _, soft = _KINDS[rng.choice(len(_KINDS), p=[share for _, share, _ in _KINDS])]
    return kind(rng), soft
