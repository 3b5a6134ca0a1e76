"""Restore a Zarr of 4 GiB under a memory cap of 1 GiB: ``python benchmarks/large_data.py``.

It needs about 8 GB of temporary disk. The command line runs as a child process, which is killed if its
resident memory passes the cap.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import zarr
from common import Row, photograph, report

CAP, SIDE, FRAMES = 2**30, 2048, 260


def _restore(folder, frames):
    """Return the seconds and the peak memory of restoring a series."""
    source, rng, scene = folder / f"{frames}.zarr", np.random.default_rng(0), photograph(SIDE)
    series = zarr.create_array(source, shape=(frames, SIDE, SIDE), chunks=(1, 1024, 1024), dtype="f4", compressors=None)
    for frame in range(frames):
        series[frame] = scene + 0.05 * rng.standard_normal(scene.shape, np.float32)
    options = ["-o", folder / "out", "--model", "g-tv", "--axes", "TYX", "--memory-limit", "0.5", "--quiet"]
    started, peak = time.perf_counter(), 0
    child = subprocess.Popen([sys.executable, "-m", "napari_restore", "run", source, *options])
    watched = psutil.Process(child.pid)
    while child.poll() is None:
        peak = max(peak, watched.memory_info().rss)
        if peak > CAP:
            child.kill()
        time.sleep(0.02)
    if child.returncode:
        raise SystemExit(f"The run failed, at a peak of {peak / 2**20:.0f} MiB.")
    seconds = time.perf_counter() - started
    last = zarr.open(folder / "out" / f"{frames}_restored.ome.zarr")["0"][-1]
    if not np.std(last - scene) < 0.035:
        raise SystemExit("The last frame was not restored.")
    return seconds, peak


def larger_than_memory():
    with tempfile.TemporaryDirectory() as folder:
        (short, low), (long, high) = (_restore(Path(folder), frames) for frames in (FRAMES // 10, FRAMES))
    yield Row("Data over the memory cap", 4 * FRAMES * SIDE**2 / CAP, 4, f"peak {high / 2**20:.0f} MiB")
    yield Row("Ten times the data: time", long / short, 12, f"{short:.0f} s and {long:.0f} s", most=True)
    yield Row("Ten times the data: peak memory", high / low, None, f"{low / 2**20:.0f} MiB and {high / 2**20:.0f} MiB")


if __name__ == "__main__":
    report([larger_than_memory])
