"""What the solver asks of a prior."""

from abc import ABC, abstractmethod
from typing import Self

from ..core.arrays import Array
from ..core.splitting import Term
from ..operators import Operator


class Prior(ABC):
    """A belief about clean images, as a cost R(u).

    Attributes
    ----------
    reach : int
        How many pixels away the data still move the result noticeably. Tiles overlap by this much.
    copies : int
        The number of arrays of the image's size that its terms hold for a plane; twice that for a volume.
    """

    reach = 24
    copies = 4

    @property
    def adapts(self) -> bool:
        """Whether its terms depend on the estimate, and so are rebuilt once that is roughly right."""
        return False

    def fixed_on(self, operator: Operator, image: Array) -> Self:
        """Return the prior with any threshold that it takes from an image fixed, for all tiles to share."""
        return self

    @abstractmethod
    def terms(self, operator: Operator, start: Array) -> list[Term]:
        """Return the terms that sum to R, for an image like `start` on the operator's domain."""
