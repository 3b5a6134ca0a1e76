"""PSNR of `auto`, untuned, beside peers that are tuned against the truth.

python benchmarks/quality.py            bundled images with simulated noise
python benchmarks/quality.py FOLDER     pairs NAME_noisy.* and NAME_reference.* (or _raw* and _gt)
"""

import re
import sys
from pathlib import Path

import bm3d
import common  # noqa: F401 (quiets the warnings)
import numpy as np
from scipy import ndimage
from skimage import data, restoration

from napari_restore import metrics, restore, samples, simulate
from napari_restore.files import read_image


def bundled():
    camera, brick, grass = (
        data.camera()[40:296, 130:386] / 255,
        data.brick()[:256, :256] / 255,
        data.grass()[:256, :256] / 255,
    )
    cells = samples.cells()[0][0][:256, :256] / 255
    shared = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=cells.shape), 0.7)
    yield "camera, σ 0.05", simulate.gaussian(camera, 0.05), camera
    yield "camera, σ 0.2", simulate.gaussian(camera, 0.2), camera
    yield "brick, σ 0.1", simulate.gaussian(brick, 0.1), brick
    yield "grass, σ 0.05", simulate.gaussian(grass, 0.05), grass
    yield "cells, shot noise", simulate.shot(cells, 0.03, 0.01), cells
    yield "cells, correlated noise", cells + 0.06 * shared / shared.std(), cells
    yield (
        "camera, σ 0.04 and 20 % impulses",
        simulate.random_valued(simulate.gaussian(camera, 0.04), 0.2, (0, 1), 1),
        camera,
    )
    yield "camera, speckle 0.2", simulate.gamma(camera, 0.2), camera


def pairs(folder):
    files = sorted(Path(folder).iterdir())
    for noisy in files:
        if name := re.fullmatch(r"(.+)_(noisy|raw\d*)", noisy.stem):
            wanted = [f"{name[1]}_{ending}" for ending in ("reference", "gt", "average")]
            for reference in (path for path in files if path.stem in wanted):
                yield name[1], read_image(noisy).data, read_image(reference).data


def tuned(denoise, noisy, truth, factors):
    """Return a peer's best PSNR over its strength, with and without a median filter first."""
    starts = min((noisy, ndimage.median_filter(noisy, 3)), key=lambda start: np.abs(start - truth).max()), noisy
    distinct = starts[:1] if starts[0] is noisy else starts
    return max(
        metrics.psnr(truth, denoise(start, factor * float((start - truth).std())))
        for start in distinct
        for factor in factors
    )


def main(folder=None):
    print("| Image | Input | `auto` | `auto`, fast | Tuned TV | Tuned BM3D |\n|---|---|---|---|---|---|")
    for name, noisy, truth in pairs(folder) if folder else bundled():
        ours = [metrics.psnr(truth, restore(noisy, quality=quality).image) for quality in ("balanced", "fast")]
        values = noisy.astype(float)
        tv = tuned(restoration.denoise_tv_chambolle, values, truth, np.geomspace(0.2, 3, 12))
        scores = [*ours, tv, tuned(bm3d.bm3d, values, truth, (0.8, 1.0, 1.4, 2.0))]
        cells = [f"**{score:.2f}**" if score == max(scores) else f"{score:.2f}" for score in scores]
        print(f"| {name} | {metrics.psnr(truth, noisy):.2f} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:2])
