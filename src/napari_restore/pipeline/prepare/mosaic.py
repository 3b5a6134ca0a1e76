"""Raw frames of colour cameras, in which the four sites of each 2 × 2 cell see different colours."""

import numpy as np
from numpy.typing import NDArray

# Within a block of this side a scene's colour is about the same.
_BLOCK = 16
# The net share of a block's second differences whose sign follows the pattern. Noise gives about 0.1.
_AGREEMENT = 0.4


def is_mosaic(values: NDArray) -> bool:
    """Tell whether grey planes alternate from pixel to pixel along both axes."""
    rows, columns = ((length - 2) // _BLOCK for length in values.shape[-2:])
    if len(values) > 1 or min(rows, columns) < 1:
        return False
    planes = np.nan_to_num(values[0, :, : rows * _BLOCK + 2, : columns * _BLOCK + 2].astype(float), posinf=0, neginf=0)
    along_y, along_x = (-1) ** np.arange(rows * _BLOCK)[:, None], (-1) ** np.arange(columns * _BLOCK)

    def agreement(curvature: NDArray) -> float:
        return float(np.abs(np.sign(curvature).reshape(-1, rows, _BLOCK, columns, _BLOCK).mean(axis=(2, 4))).mean())

    down, right = np.diff(planes, 2, axis=1), np.diff(planes, 2, axis=2)
    stripes = agreement(down[..., 1:-1] * along_y), agreement(right[:, 1:-1] * along_x)
    return max(min(stripes), agreement(np.diff(down, 2, axis=2) * along_y * along_x)) > _AGREEMENT


def split_sites(data: NDArray) -> NDArray:
    """Return (S, Z, Y, X) as four times the planes of half the size."""
    even = np.pad(data, [(0, 0), (0, 0), *((0, length % 2) for length in data.shape[2:])], "reflect")
    return np.concatenate([even[..., y::2, x::2] for y, x in np.ndindex(2, 2)], axis=1)


def join_sites(sites: NDArray, shape: tuple[int, ...]) -> NDArray:
    """Undo `split_sites`, for data whose last two lengths were those of `shape`."""
    whole = np.empty((*sites.shape[:-3], sites.shape[-3] // 4, 2 * sites.shape[-2], 2 * sites.shape[-1]), sites.dtype)
    for (y, x), site in zip(np.ndindex(2, 2), np.split(sites, 4, axis=-3), strict=True):
        whole[..., y::2, x::2] = site
    return whole[..., : shape[-2], : shape[-1]]


def mosaic_note(apart: bool) -> str:
    """Name a Bayer pattern, whose sites were or were not restored `apart`."""
    done = "Its four sites were restored apart." if apart else "They were mixed. Restore image[y::2, x::2] apart."
    return f"The pixels alternate in a 2 × 2 pattern, as the colour sites of a raw Bayer frame do. {done}"
