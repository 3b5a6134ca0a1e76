"""Finding groups of similar patches, reading them from an image, and adding them back.

A patch is named by the flat index of its first pixel, and its shape by the flat offsets of all its pixels.
"""

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Array
from ...core.parallel import kernel


@kernel
def match(guide: Array, corners: NDArray, patch: NDArray, window: NDArray, members: NDArray) -> None:
    """Fill each row of `members` with a reference patch and the patches most like it.

    `guide` is (Z, Y, X), `corners` holds the references' positions, and `window` the number of positions
    searched along each axis. That has to fit in the guide, and hold at least a group.
    """
    depth, height, width = guide.shape
    source, size = guide.reshape(-1), members.shape[1]
    sides = (window[0] + patch[0] - 1, window[1] + patch[1] - 1, window[2] + patch[2] - 1)
    # In a compact copy of the window, one long loop gives a pixel's term for every candidate at once.
    span = ((window[0] - 1) * sides[1] + window[1] - 1) * sides[2] + window[2]
    block = np.zeros(sides[0] * sides[1] * sides[2], np.float32)
    distances, barred, places = (
        np.empty(span, np.float32),
        np.empty(span, np.float32),
        np.empty(span, np.int64),
    )
    for i in range(span):
        z, y, x = i // (sides[1] * sides[2]), i // sides[2] % sides[1], i % sides[2]
        barred[i] = 0 if y < window[1] and x < window[2] else 1e30
        places[i] = (z * height + y) * width + x
    index, chosen = np.uint64, np.empty(span + 1, np.int64)
    for group in range(len(corners)):
        z0, y0, x0 = corners[group, 0], corners[group, 1], corners[group, 2]
        front = min(max(z0 - window[0] // 2, 0), depth - sides[0])
        top = min(max(y0 - window[1] // 2, 0), height - sides[1])
        left = min(max(x0 - window[2] // 2, 0), width - sides[2])
        origin = (front * height + top) * width + left
        for z in range(sides[0]):
            for y in range(sides[1]):
                to, at = index((z * sides[1] + y) * sides[2]), index(origin + (z * height + y) * width)
                for i in range(index(sides[2])):
                    block[to + i] = source[at + i]
        own = ((z0 - front) * sides[1] + y0 - top) * sides[2] + x0 - left
        for i in range(span):
            distances[i] = barred[i]
        for z in range(patch[0]):
            for y in range(patch[1]):
                for x in range(0, patch[2], 2):
                    offset = (z * sides[1] + y) * sides[2] + x
                    a, b = index(offset), index(offset + (x + 1 < patch[2]))
                    first, second = block[index(own) + a], block[index(own) + b]
                    for i in range(index(span)):
                        distances[i] += (block[a + i] - first) ** 2 + (block[b + i] - second) ** 2
        distances[own] = 1e30
        # Floats of one sign order as their bits do, so bisecting the bits finds the group's worst distance.
        bits, low, high = distances.view(np.int32), -1, 0x70000000
        while high - low > 1:
            middle, count = (low + high) // 2, np.int32(0)
            limit32 = np.int32(middle)
            for i in range(span):
                count += np.int32(bits[i] <= limit32)
            if count < size - 1:
                low = middle
            else:
                high = middle
                if count == size - 1:
                    low = middle - 1
        chosen[0], taken = own, 1
        for i in range(span):
            chosen[taken] = i
            taken += bits[i] <= high
        if taken > size:  # Ties: keep all that are strictly better first.
            taken = 1
            for limit in (low, high):
                for i in range(span):
                    chosen[taken] = i
                    taken += bits[i] <= limit and (limit == low or bits[i] > low)
        for member in range(size):
            members[group, member] = origin + places[chosen[member]]


@kernel
def gather(image: Array, members: NDArray, offsets: NDArray, groups: Array, means: Array) -> None:
    """Read groups (group, member, pixel) from a flat image, less their mean patches."""
    count, size, pixels = groups.shape
    for group in range(count):
        mean = means[group]
        for i in range(pixels):
            mean[i] = 0
        for member in range(size):
            row, at = groups[group, member], np.uint64(members[group, member])
            for i in range(pixels):
                row[i] = image[at + offsets[i]]
            for i in range(pixels):
                mean[i] += row[i]
        for i in range(pixels):
            mean[i] /= np.float32(size)
        for member in range(size):
            for i in range(pixels):
                groups[group, member, i] -= mean[i]


@kernel
def scatter(
    sums: Array, members: NDArray, offsets: NDArray, groups: Array, means: Array, weights: Array, taper: Array
) -> None:
    """Add weighted groups to ``sums[:, 0]``, and the weights to ``sums[:, 1]``."""
    count, size, pixels = groups.shape
    pairs = sums.reshape(-1)
    for group in range(count):
        for member in range(size):
            at = np.uint64(members[group, member])
            for i in range(pixels):
                place, weight = np.uint64(2) * (at + offsets[i]), weights[group] * taper[i]
                pairs[place] += weight * (groups[group, member, i] + means[group, i])
                pairs[place + np.uint64(1)] += weight


@kernel
def invert(matrices: Array) -> None:
    """Invert positive definite matrices in place. For such small ones this is far quicker than LAPACK."""
    count, size, _ = matrices.shape
    cells, pivot_row = matrices.reshape(-1), np.empty(size, np.float32)
    index = np.uint64
    for matrix in range(count):
        base = matrix * size * size
        for pivot in range(size):
            at = base + pivot * size
            scale = np.float32(1) / max(cells[at + pivot], np.float32(1e-12))
            cells[at + pivot] = 1
            for i in range(index(size)):
                pivot_row[i] = cells[index(at) + i] * scale
            for row in range(size):
                start = index(base + row * size)
                factor = cells[start + index(pivot)]
                for i in range(index(size)):
                    cells[start + i] -= factor * pivot_row[i]
                cells[start + index(pivot)] = -factor * scale
            for i in range(index(size)):
                cells[index(at) + i] = pivot_row[i]
