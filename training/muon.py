"""The Muon optimiser in single precision. PyTorch's own works in bfloat16, which many processors only emulate."""

from collections.abc import Iterable

import torch
from torch import Tensor

_QUINTIC, _ITERATIONS = (3.4445, -4.775, 2.0315), 4  # Of the Newton–Schulz iteration, as in `torch.optim.Muon`.
_MOMENTUM, _DECAY = 0.95, 0.02


def _orthogonalised(matrix: Tensor) -> Tensor:
    """Return a matrix with its singular values all near 1."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    matrix, (a, b, c) = matrix / (matrix.norm() + 1e-7), _QUINTIC
    for _ in range(_ITERATIONS):
        gram = matrix @ matrix.T
        matrix = a * matrix + (b * gram + c * gram @ gram) @ matrix
    return matrix


class Muon(torch.optim.Optimizer):
    """Nesterov's momentum, with each matrix's step orthogonalised."""

    def __init__(self, matrices: Iterable[Tensor]) -> None:
        super().__init__(matrices, {"lr": 0.0})

    @torch.no_grad()
    def step(self) -> None:
        rate = self.param_groups[0]["lr"]
        for matrix in self.param_groups[0]["params"]:
            mean = self.state[matrix].setdefault("mean", torch.zeros_like(matrix)).lerp_(matrix.grad, 1 - _MOMENTUM)
            direction = _orthogonalised(matrix.grad.lerp(mean, _MOMENTUM))
            matrix.mul_(1 - rate * _DECAY).sub_(direction, alpha=rate * max(len(matrix) / matrix.shape[1], 1) ** 0.5)
