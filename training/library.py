"""The scenes that examples are cut from: crops of real images, drawn planes and drawn volumes."""

import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from PIL import Image
from scenes import SIDE, between, blur, draw_scene
from volumes import draw_volume

from napari_restore.pipeline.predict.inputs import bands

_REAL_SHARE = 0.5
_SCENES_PER_VOLUME = 12
_HELD_OUT = 8  # One image in so many is kept for validation.
_NOISY = 0.006  # An image whose finest band holds this share of its range has to be reduced, so that its noise fades.


class Library:
    """Seeded scenes in [0, 1], which are drawn once and kept in a `folder`.

    Those for `validation` have seeds and images of their own.
    """

    def __init__(self, corpus: Path, folder: Path, count: int, validation: bool = False) -> None:
        self.count, self.validation, self._folder = count, validation, folder

        def planes() -> NDArray:
            images, shares = _real_images(corpus, validation)
            drawn = np.empty(count, [("scene", np.float32, (SIDE, SIDE)), ("soft", bool)])
            for number in range(count):
                rng = np.random.default_rng([0, validation, number])
                real = rng.random() < _REAL_SHARE
                scene, soft = _crop(rng, *images[rng.choice(len(images), p=shares)]) if real else draw_scene(rng)
                drawn[number] = _scaled(scene), soft
            return drawn

        def volumes() -> NDArray:
            numbers = range(count // _SCENES_PER_VOLUME + 1)
            return np.stack([_scaled(draw_volume(np.random.default_rng([3, validation, n]))) for n in numbers])

        self._planes, self._volumes = self.stored("planes", planes), self.stored("volumes", volumes)

    def stored(self, name: str, make: Callable[[], NDArray]) -> NDArray:
        """Return an array from the library's folder, where it is put on first use."""
        path = self._folder / f"{'validation' if self.validation else 'training'}_{name}_{self.count}.npy"
        if not path.exists():
            np.save(draft := path.with_suffix(".draft.npy"), make())
            draft.replace(path)
        return np.load(path, mmap_mode="r")

    def plane(self, rng: Generator) -> tuple[NDArray, bool]:
        """Return a turned scene, and whether optics have blurred it."""
        entry = self._planes[rng.integers(len(self._planes))]
        return turned(rng, np.array(entry["scene"])), bool(entry["soft"])

    def volume(self, rng: Generator) -> NDArray:
        """Return a turned stack, as a microscope or a scanner would see it without noise."""
        return turned(rng, np.array(self._volumes[rng.integers(len(self._volumes))]))[:: rng.choice([1, -1])]


def turned(rng: Generator, planes: NDArray) -> NDArray:
    """Turn and flip the last two axes at random."""
    return np.rot90(planes, rng.integers(4), (-2, -1))[..., :: rng.choice([1, -1])]


def _scaled(scene: NDArray) -> NDArray:
    return (np.maximum(scene, 0) / (scene.max() + 1e-12)).astype(np.float32)


def _real_images(corpus: Path, validation: bool) -> tuple[list[tuple[NDArray, bool]], NDArray]:
    """Return the images, each with whether it is noisy, and their shares, which favour the smaller folders."""
    paths = sorted(path for path in corpus.rglob("*") if path.suffix.lower() in (".png", ".tif", ".tiff", ".jpg"))
    paths = [path for path in paths if (zlib.crc32(path.name.encode()) % _HELD_OUT == 0) == validation]
    if not paths:
        purpose = "validation, which takes one name in eight" if validation else "training"
        raise SystemExit(f"{corpus} holds no PNG, TIFF or JPEG image for {purpose}. Add images to it.")
    images = []
    for path in paths:
        image = np.atleast_3d(np.asarray(Image.open(path), np.float32))[..., :3]
        grey = image.mean(axis=2)
        noise = 1.7 * np.median(np.abs(bands(grey)[0]))
        images.append((image, bool(noise > _NOISY * np.ptp(np.quantile(grey, [0.001, 0.999])))))
    shares = np.array([sum(other.parent == path.parent for other in paths) for path in paths]) ** -0.4
    return images, shares / shares.sum()


def _crop(rng: Generator, image: NDArray, noisy: bool) -> tuple[NDArray, bool]:
    """Return a reduced part of a real image, and whether it is soft."""
    side = min(int(SIDE * between(rng, 1.6 if noisy else 1, 3)), *image.shape[:2])
    top, left = (rng.integers(length - side + 1) for length in image.shape[:2])
    grey = image[top : top + side, left : left + side] @ rng.dirichlet(np.ones(image.shape[2]))
    scene = np.asarray(Image.fromarray(grey.astype(np.float32)).resize((SIDE, SIDE), Image.Resampling.LANCZOS))
    if noisy:  # The less it could be reduced, the more it has to be blurred.
        scene = blur(scene, between(rng, 0.6, 1.2) * (SIDE / side) ** 0.7)
    fine, middle, _ = (np.quantile(np.abs(band), 0.999) for band in bands(scene))
    return scene - rng.choice([1, rng.random()]) * scene.min(), bool(fine < 1.1 * middle)
