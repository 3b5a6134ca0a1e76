"""The demo with no display."""

import os
import subprocess
import sys


def test_the_demo_with_no_display_writes_a_folder_and_says_so(folder):
    environment = {**os.environ, "QT_QPA_PLATFORM": "offscreen"}
    done = subprocess.run(
        [sys.executable, "-m", "napari_restore", "demo"], env=environment, capture_output=True, text=True, check=True
    )
    assert "no display" in done.stdout and "hot pixels" in done.stdout
    assert {"before_after.png", "cells_restored.ome.tif"} <= {
        path.name for path in (folder / "napari-restore-demo").iterdir()
    }
