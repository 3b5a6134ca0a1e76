"""Making outputs appear whole or not at all, and remembering how far an interrupted job came."""

import json
import os
import shutil
from pathlib import Path
from typing import Any


def write_whole(path: Path, text: str) -> None:
    """Write a text file, so that it either has all of the new text or is as it was."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


class Staging:
    """A hidden folder beside the outputs, in which they are built.

    Parameters
    ----------
    folder : path
        Where the outputs belong.
    stem : str
        Their common name.
    fingerprint : str
        Names the job. What another job left is thrown away.

    Attributes
    ----------
    state : dict
        What `remember` stored, in this run or in an interrupted one.
    """

    def __init__(self, folder: Path, stem: str, fingerprint: str) -> None:
        self._folder, self.path = folder, folder / f".{stem}.partial"
        self._record = self.path / "state"
        try:
            self.state: dict[str, Any] = json.loads(self._record.read_text(encoding="utf-8"))
        except (OSError, ValueError):
            self.state = {}
        if self.state.get("fingerprint") != fingerprint:
            self.state = {"fingerprint": fingerprint}

    def open(self) -> None:
        """Make the folder ready, keeping only progress that was recorded."""
        if len(self.state) == 1:
            self.discard()
        self.path.mkdir(parents=True, exist_ok=True)

    def remember(self, **progress: Any) -> None:
        """Record progress."""
        self.state |= progress
        write_whole(self._record, json.dumps(self.state))

    def publish(self, names: list[str]) -> None:
        """Move the outputs into place in the given order, replacing what is there."""
        self.remember(complete=True)
        for name in names:
            built, final = self.path / name, self._folder / name
            if built.exists():
                if final.is_dir() and not final.is_symlink():
                    final.rename(self.path / f"replaced-{name}")
                built.replace(final)
        self.discard()

    def discard(self) -> None:
        """Remove the folder."""
        shutil.rmtree(self.path, ignore_errors=True)
