"""Kernels with no symmetry, and the width of any kernel."""

import numpy as np

UNEVEN = np.random.default_rng(1).random((4, 5))
UNEVEN /= UNEVEN.sum()
DEEP = np.random.default_rng(2).random((3, 3, 4))
DEEP /= DEEP.sum()


def spread(kernel, axis):
    profile = np.moveaxis(kernel, axis, 0).reshape(kernel.shape[axis], -1).sum(axis=1)
    return np.sqrt(profile @ (np.arange(len(profile)) - len(profile) // 2) ** 2)
