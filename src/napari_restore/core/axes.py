"""What each axis of an array means, and how the array falls into planes that are restored on their own."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

Index = tuple[int | slice, ...]

# An unlabelled axis this short may hold channels, whose noise differs. A longer one is a series.
_MOST_CHANNELS, _FEW_CHANNELS = 8, 4


def resolve_axes(shape: tuple[int, ...], axes: str | None = None, psf_ndim: int = 0, series: bool = False) -> str:
    """Check the letters that a user gave, or choose them from the shape.

    Parameters
    ----------
    shape : tuple of int
        The image's shape.
    axes : str, optional
        Letters from T, C, Z, Y, X and S. Only T and C may repeat.
    psf_ndim : int
        The PSF's number of axes: a 3-D PSF makes the last three axes ZYX, or the last four ZCYX.
    series : bool
        Whether the first axis is time, however short it is.

    Returns
    -------
    str
        A capital letter for each axis.
    """
    if len(shape) < 2:
        raise ValueError(f"The image is {len(shape)}-D. Give an array with at least two axes, Y and X.")
    if 0 in shape:
        raise ValueError(f"The image is empty: its shape is {shape}. Give an array that holds pixels.")
    if axes is None:
        spatial = "ZYX" if psf_ndim >= 3 and len(shape) >= 3 else "YX"
        known = spatial + "S" if len(shape) > len(spatial) and shape[-1] in (3, 4) else spatial
        if known == spatial and len(shape) > len(spatial) and 1 < shape[-1] <= _MOST_CHANNELS < min(shape[-3:-1]):
            known += "C"
        elif known == "ZYX" and len(shape) > 3 and 1 < shape[-3] <= _FEW_CHANNELS < shape[-4]:
            known = "ZCYX"  # ImageJ's order. So few planes would not be deconvolved in 3-D.
        leading = "".join("C" if n <= _MOST_CHANNELS else "T" for n in shape[: -len(known)])
        return ("T" + leading[1:] if series and leading and "T" not in leading else leading) + known
    axes = axes.upper()
    if len(axes) != len(shape):
        raise ValueError(f"axes {axes!r} names {len(axes)} axes but the image has {len(shape)}. Give one each.")
    if set(axes) - set("TCZYXS"):
        raise ValueError(f"axes {axes!r} has an unknown letter. Use T, C, Z, Y, X and S.")
    if "Y" not in axes or "X" not in axes or any(axes.count(letter) > 1 for letter in "ZYXS"):
        raise ValueError(f"axes {axes!r} has to hold Y and X once each, and Z and S at most once.")
    return axes


@dataclass(frozen=True)
class Layout:
    """An array's shape and the meaning of its axes."""

    shape: tuple[int, ...]
    axes: str

    def size(self, letter: str) -> int:
        """Return the length of an axis, or 1 where the array has none of that name."""
        return self.shape[self.axes.index(letter)] if letter in self.axes else 1

    @property
    def spatial(self) -> tuple[int, int, int]:
        """The lengths of Z, Y and X."""
        return self.size("Z"), self.size("Y"), self.size("X")

    @property
    def colours(self) -> int:
        """The number of colour samples that are restored: a fourth of four is alpha."""
        return 3 if self.size("S") == 4 else self.size("S")

    def indices(self, letters: str, within: Index | None = None) -> Iterator[Index]:
        """Yield an index for each position on the named axes, leaving the others as in `within`."""
        within = within or (slice(None),) * len(self.shape)
        choices = (
            range(length) if letter in letters and isinstance(entry, slice) else [entry]
            for letter, length, entry in zip(self.axes, self.shape, within, strict=True)
        )
        yield from product(*choices)

    def window(self, plane: Index, region: tuple[slice, ...]) -> Index:
        """Narrow a plane's index to a (Z, Y, X) region, without alpha."""
        narrowed = dict(zip("ZYXS", (*region, slice(0, self.colours)), strict=True))
        return tuple(narrowed.get(letter, entry) for letter, entry in zip(self.axes, plane, strict=True))

    def as_szyx(self, plane: NDArray) -> NDArray:
        """View a plane, which has no T or C axis, in the solver's order."""
        present = [letter for letter in self.axes if letter in "SZYX"]
        ordered = plane.transpose([present.index(letter) for letter in "SZYX" if letter in present])
        return ordered[tuple(slice(None) if letter in present else np.newaxis for letter in "SZYX")]


def guess_notes(layout: Layout, series: bool = False) -> list[str]:
    """Say what was assumed of axes that were not named, where another reading is likely and would matter."""
    if layout.axes.endswith("C"):
        assumption = "the last holds channels"
    elif layout.size("S") == 4:
        assumption = "the last holds red, green, blue and alpha, and alpha is not restored. Name it C for four channels"
    elif layout.size("T") > 1 and "Z" not in layout.axes and not series:
        assumption = "T is time, whose frames are restored apart. Name it Z for a volume"
    elif "Z" in layout.axes and sum(n > 1 for n in layout.shape) > 3 + ("S" in layout.axes):
        assumption = f"the PSF has depth, and Z is the axis of length {layout.size('Z')}"
    else:
        return []
    return [f"The axes were taken to be {layout.axes}: {assumption}. Give `axes` to say otherwise."]
