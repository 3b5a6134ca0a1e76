"""An array that is read from its file a window at a time, and can be sent to another process."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class OnDisk:
    """The pixels of a file, which ``read(path, index)`` gives."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Path, Any], NDArray]

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def chunks(self) -> tuple[int, ...]:
        """One chunk. Having any marks the array as lazy."""
        return self.shape

    def __getitem__(self, index: Any) -> NDArray:
        return self.read(self.path.resolve(), index)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray:
        return np.asarray(self[...], dtype)
