"""Running the command line, and Python in a process of its own."""

import subprocess
import sys
import textwrap

from napari_restore.cli import main


def run(*arguments):
    return main(["run", "-o", "out", "-q", *arguments[1:], "--", *arguments[0].split("|")])


def listing(folder):
    return sorted(path.name for path in (folder / "out").iterdir())


def python(code):
    return subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)], capture_output=True, text=True, check=False, timeout=120
    )
