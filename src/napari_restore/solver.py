"""The one iteration.

It minimises ``data(H u) + strength · R(u)`` by over-relaxed ADMM, with a split z = H u and one for each term
of the prior. Pixel weights live in the pointwise z-step, so the u-step is a division in the operator's basis.

References
----------
L. Kong and H. Xu, "A Second-Order Regularization Method of Object Reconstruction in Hydrodynamic Experiments".
"""

from copy import copy
from typing import Self

import numpy as np

from .core.arrays import ABSENT, Array, flat
from .core.fidelity import DataSplit, Fidelity
from .core.parallel import in_parts
from .core.splitting import Floor, Frequencies, Term
from .operators import Operator
from .priors import Prior

# The data constrain a pixel whose B, or whose A², is above this share of a good pixel's precision.
_LEAST_QUADRATIC, _LEAST_LINEAR_SQUARED = 0.02, 0.04
# The data's penalty falls with the share of constrained pixels, which counts as at least this.
_LEAST_CONSTRAINED = 0.1
# Above this share, little but the margin is unconstrained, and the data's penalty keeps this share of the precision.
# That floor is lowered to this many times the priors' relative penalty, where they are very weak.
_MOSTLY_CONSTRAINED, _MARGIN_SOFTENING, _MARGIN_STIFFNESS = 0.9, 0.2, 1e5
# The penalty only sets the speed, so one within these factors of the wanted one is kept if it spares a new inverse.
_KEPT_PENALTY = 0.75, 1.33


class Solver:
    """The state of one problem, which advances a step at a time.

    Parameters
    ----------
    operator : Operator
        H.
    prior : Prior
        R.
    start : array
        The first estimate, on the operator's domain: see `Operator.embed`.
    floor : float, optional
        A lower bound for the image.

    Attributes
    ----------
    image : array
        The estimate u, on the operator's domain.
    iterations : int
        The steps taken.
    change : float
        The root-mean-square change that the last step made.
    """

    def __init__(self, operator: Operator, prior: Prior, start: Array, floor: float | None = None) -> None:
        self.operator, self.floor = operator, floor
        self.image = np.array(start, np.float32, order="C")
        self._fitted = np.array(operator.forward(self.image), np.float32, order="C")
        self._pull = np.empty_like(self.image)
        self._data = DataSplit(self._fitted.shape, operator.window)
        self.iterations, self.change = 0, np.inf
        self.use_prior(prior)

    def use_prior(self, prior: Prior) -> None:
        """Go on from the current estimate under another prior. Call `weigh` before the next step."""
        self.terms: list[Term] = []  # Frees the old state before the new is made.
        self.terms = [*prior.terms(self.operator, self.image), *self.operator.constraints(len(self.image))]
        if self.floor is not None:
            self.terms.append(Floor(self.image.shape, self.floor))
        self._ratios: list[float] = []

    def weigh(self, fidelity: Fidelity, strength: float, detail: float = 0.03) -> None:
        """Set the energy, and the penalties that suit it.

        Parameters
        ----------
        fidelity : Fidelity
            The data term.
        strength : float
            The prior's factor.
        detail : float
            The typical difference between neighbours in the result. It affects only the speed.
        """
        for term in self.terms:
            term.tune(strength, detail)
        stiffness = sum(term.penalty for term in self.terms) / fidelity.precision
        # Where pixels have no data, a penalty between the data's precision and the prior's penalty converges fastest.
        constrained, padded = self._constrained_share(fidelity), self._fitted.size > fidelity.centre.size
        softening = (
            min(1.0, 3 * max(constrained, _LEAST_CONSTRAINED) * stiffness**0.5) if constrained < 1 or padded else 1.0
        )
        if constrained > _MOSTLY_CONSTRAINED:
            softening = max(softening, min(_MARGIN_SOFTENING, _MARGIN_STIFFNESS * stiffness))
        self._data.fidelity = fidelity
        penalty = fidelity.precision * softening
        if len(self._ratios) == len(self.terms):
            kept = [term.penalty / ratio for term, ratio in zip(self.terms, self._ratios, strict=True)]
            if np.ptp(kept) < 1e-6 * kept[0] and _KEPT_PENALTY[0] < kept[0] / penalty < _KEPT_PENALTY[1]:
                self._data.set_penalty(kept[0])
                return
        self._data.set_penalty(penalty)
        self._ratios = [term.penalty / penalty for term in self.terms]
        self._inverse = self.operator.invert(self._symbol)

    def _constrained_share(self, fidelity: Fidelity) -> float:
        """Return the share of the pixels that the data term constrains."""
        constrained = fidelity.quadratic > _LEAST_QUADRATIC * fidelity.precision
        if fidelity.linear is not None:
            constrained |= fidelity.linear > (_LEAST_LINEAR_SQUARED * fidelity.precision) ** 0.5
        return float(np.count_nonzero(constrained)) / constrained.size

    def _symbol(self, frequencies: Frequencies) -> Array | float:
        pairs = zip(self._ratios, self.terms, strict=True)
        return sum(np.asarray(term.symbol(frequencies), np.float32) * ratio for ratio, term in pairs)

    def advance(self, steps: int = 1) -> None:
        """Take some steps, and measure the change that the last one makes."""
        for _ in range(steps):
            self._data.step(self._fitted)
            in_parts(lambda a, b: flat(self._pull)[a:b].fill(0), self._pull.size, self._pull.size)
            for term in self.terms:
                term.step(self.image, self._pull, 1 / self._data.penalty)
            self.operator.solve(self._inverse, self._fitted, self._pull, self.image)
            self.image, self._pull = self._pull, self.image
        self.iterations += steps
        self._pull -= self.image
        moved = self._pull[self.operator.interior]
        self.change = float(np.sqrt(np.einsum("szyx,szyx->", moved, moved) / moved.size))

    @property
    def fitted(self) -> Array:
        """H u, on the observed pixels."""
        return self._fitted[self.operator.window]

    @property
    def force(self) -> Array:
        """Minus the data term's subgradient with respect to H u, on the observed pixels."""
        return self._data.force(self._fitted)

    def feasible(self, image: Array | None = None) -> Array:
        """Return the estimate, or another image, with the constraints met exactly and not just nearly."""
        image = self.operator.make_feasible(self.image if image is None else image)
        return image if self.floor is None else np.maximum(image, np.float32(self.floor))

    def release(self) -> None:
        """Free all that only further steps would need."""
        self.terms, self._pull, self._data.carry, self._inverse = [], ABSENT, ABSENT, None

    def clone(self) -> Self:
        """Return a solver that goes on from the same state on its own."""
        twin = copy(self)
        twin.operator = self.operator.clone()
        twin.image, twin._fitted, twin._pull = self.image.copy(), self._fitted.copy(), self._pull.copy()
        twin._data, twin.terms = self._data.clone(), [term.clone() for term in self.terms]
        return twin

    def rescale_about(self, other: Self, factor: float) -> None:
        """Scale this solver's difference from a clone, when the difference of their data is scaled by `factor`."""
        for mine, theirs in zip(self._state(), other._state(), strict=True):
            mine -= theirs
            mine *= np.float32(factor)
            mine += theirs

    def _state(self) -> list[Array]:
        return [self.image, self._fitted, self._data.carry, *(term.carry for term in self.terms)]
