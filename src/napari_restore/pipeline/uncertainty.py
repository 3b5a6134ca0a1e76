"""A named model's uncertainty, which is worked out only when it is asked for."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any

from ..core.arrays import finish
from ..result import Progress, Result
from ..settings import Settings
from .check.uncertainty import expected_error, gives_uncertainty, reference_settings
from .prepare.request import Request, is_lazy


@dataclass(frozen=True, eq=False)
class Deferred:
    """Stands in a result for its uncertainty, and keeps the mask that finding it needs."""

    mask: Any

    def __call__(self, result: Result) -> Any:
        return finish(self.steps(result))

    def steps(self, result: Result) -> Generator[Progress, None, Any]:
        """Restore the same data with `auto`, and return the result's expected error."""
        lazy = is_lazy(result.image)
        reference = yield from reference_steps(result.observed, result.settings, result.axes, self.mask, lazy)
        return expected_error(result.image, reference)


def reference_steps(
    observed: Any, settings: Settings, axes: str | None, mask: Any = None, lazy: bool = False
) -> Generator[Progress, None, Result]:
    """Return the best estimate of some data with its uncertainty, by which other images of them are judged."""
    from .lazy import lazy_steps  # Both make results that hold a `Deferred`.
    from .restoration import Restoration

    def run(by_network: bool) -> Generator[Progress, None, Result]:
        chosen = reference_settings(settings, axes, by_network)
        if lazy:
            return (yield from lazy_steps(observed, chosen, mask))
        job = Restoration(observed, chosen, mask)
        for progress in job:
            yield Progress("Finding the uncertainty", 1.0 if by_network else progress.fraction)
        return job.result()

    best = yield from run(by_network=False)
    if isinstance(best._uncertainty, Deferred):  # Under dense outliers the solver has the better image, but no error.
        return replace(best, _uncertainty=(yield from run(by_network=True)).uncertainty)
    return best


def deferred_uncertainty(request: Request) -> Deferred | None:
    """Return what stands for the uncertainty of a request whose blocks give none."""
    return Deferred(request.mask) if gives_uncertainty(request.settings) else None


def with_uncertainty(result: Result) -> Generator[Progress, None, Result]:
    """Return the result with its uncertainty at hand, in steps that can be stopped."""
    pending = result._uncertainty
    return replace(result, _uncertainty=(yield from pending.steps(result))) if isinstance(pending, Deferred) else result
