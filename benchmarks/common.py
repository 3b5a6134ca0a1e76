"""Timing and scenes that the benchmarks share."""

import time
import warnings
from typing import NamedTuple

import numpy as np
from skimage import data, transform

from napari_restore import RestoreWarning

warnings.simplefilter("ignore", RestoreWarning)


class Row(NamedTuple):
    """A measured ratio beside its bar. `most` says that the bar is an upper one."""

    job: str
    ratio: float
    bar: float | None
    detail: str
    most: bool = False

    def __str__(self):
        bar = "" if self.bar is None else f"{'≤' if self.most else '≥'} {self.bar:g}"
        met = self.bar is None or (self.ratio <= self.bar if self.most else self.ratio >= self.bar)
        return f"| {self.job} | {self.ratio:.3g} | {bar}{'' if met else ', missed'} | {self.detail} |"


def timed(function, repeats=3):
    """Return the least time of some calls, which is the one that other work disturbed least, and the value."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        value = function()
        times.append(time.perf_counter() - started)
    return min(times), value


def photograph(side):
    """Return the camera image at a side of up to 512, or tiled to a larger one, so its detail stays as fine."""
    image = data.camera() / 255
    if side < 512:
        image = transform.downscale_local_mean(image, 512 // side)
    return np.pad(image, (0, max(side - 512, 0)), "symmetric").astype(np.float32)


def report(benchmarks, pattern=""):
    """Run the benchmarks whose names hold a pattern, and print their rows as a table."""
    print("| Job | Ratio | Bar | Measured |\n|---|---|---|---|")
    for benchmark in benchmarks:
        if pattern in benchmark.__name__:
            for row in benchmark():
                print(row, flush=True)
