"""Why a file cannot be read: an absurd header, a missing package or decoder, or damage."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

MOST_PIXELS = 2**42
TRUNCATED = "It holds fewer pixels than its header says. It is truncated: copy or export it again."
# A small file that unpacks to more than this many times its size is damaged or malicious.
_MOST_COMPRESSION, _ALWAYS_ALLOWED = 5000, 2**28


class Refusal(ValueError):
    """A reader's own account of why it stops, in whole sentences that name the cause and the cure."""


class NoImage(Refusal):
    """The refusal of a sound file of another kind, such as a log or a report, which a folder may hold beside images."""


class Unreadable(ValueError):
    """A failure that already names its file."""


def holds_no_image(error: Exception) -> bool:
    """Tell whether a file was unreadable only because it is no image."""
    return isinstance(error.__cause__, NoImage)


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong while a file is read into an error that names the file."""
    try:
        yield
    except Unreadable:
        raise
    except Exception as error:  # Each library has errors of its own for a damaged file.
        denied = isinstance(error, PermissionError | FileNotFoundError)
        sound = denied or isinstance(error, Refusal | MemoryError | ImportError | NotImplementedError)
        cause = (str(error) or type(error).__name__).rstrip(".")
        if isinstance(error, AssertionError | AttributeError):  # Their text means nothing to a user.
            cause = "It does not hold what its format calls for"
        hint = "" if sound else " It may be truncated or damaged."
        raise Unreadable(f"{path.name} cannot be read. {cause}.{hint}") from error


def check_claim(shape: tuple[int, ...], dtype: Any, file_size: int | None, compressed: bool = True) -> None:
    """Refuse a header that claims more than its file can hold."""
    pixels = prod(map(int, shape))
    claimed = pixels * np.dtype(dtype).itemsize / (8 if np.dtype(dtype) == bool else 1)
    most = (
        np.inf
        if file_size is None
        else max(_MOST_COMPRESSION * file_size, _ALWAYS_ALLOWED)
        if compressed
        else 2 * file_size
    )
    if pixels > MOST_PIXELS or claimed > most:
        held = "" if file_size is None else f" in a file of {file_size:,} bytes"
        raise Refusal(
            f"Its header claims {' × '.join(map(str, shape))} pixels ({claimed / 2**30:,.3g} GiB){held}. "
            "It is truncated or damaged: copy or export it again."
        )


def no_decoder(compression: object) -> Refusal:
    """Return the refusal of a sound file whose compression nothing here can undo."""
    return Refusal(
        f"Its pixels are compressed as {compression}, for which no decoder is installed. "
        "Install one, or export the image without compression."
    )


def extra(module: str, name: str) -> Any:
    """Import a module that one of the package's extras brings."""
    try:
        return import_module(module)
    except ImportError as error:
        raise Refusal(
            f'This needs the package {module}. It comes with the [{name}] extra: pip install "napari-restore[{name}]".'
        ) from error
