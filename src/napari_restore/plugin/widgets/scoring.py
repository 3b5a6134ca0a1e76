"""The job of the Compare widget."""

import threading
from collections.abc import Generator
from concurrent.futures import CancelledError
from dataclasses import replace
from typing import Any, NamedTuple

from ... import diagnostics
from ...core.arrays import in_memory
from ...pipeline.restoration import reference_steps
from ...pipeline.uncertainty import Deferred, expected_error
from ...result import Progress, Result
from ..layers.contrast import Spread, spread_of
from ..layers.source import Inputs
from . import jobs


class Scored(NamedTuple):
    """A row of the table: for the input, for a layer that was there, or for a new result."""

    name: str
    score: diagnostics.Score
    result: Result | None = None
    spread: Spread | None = None


def compare(
    inputs: Inputs, trials: list[tuple[str, Any]], others: dict[str, Any], reference: Any, stop: threading.Event
) -> Generator[Any, None, bool]:
    """Score the input, other layers, and each model at its strength. Return whether that came to its end."""
    try:
        yield from jobs.until(stop, _rows(inputs, trials, others, reference, stop))
    except CancelledError:
        return False
    return True


def _rows(
    inputs: Inputs, trials: list[tuple[str, Any]], others: dict[str, Any], reference: Any, stop: threading.Event
) -> Generator[Any, None, None]:
    region, axes, share = inputs.region, inputs.keywords["axes"], 1 / (1 + len(others) + len(trials))
    observed, truth = in_memory(inputs.data[region]), None if reference is None else in_memory(reference[region])
    # One reference judges the input and every named model.
    judge = yield from jobs.within(reference_steps(observed, jobs.prepared(inputs)[1], axes), 0, share, "Input")
    yield Scored("input", diagnostics.score_input(observed, truth, judge))
    for number, (name, other) in enumerate(others.items(), 1):
        yield Progress(f"Scoring {name}", number * share)
        yield Scored(
            name, diagnostics.score(other if isinstance(other, Result) else other[region], observed, truth, axes)
        )
    for number, (model, strength) in enumerate(trials, 1 + len(others)):
        name = model if strength == "auto" else f"{model} at {strength:g}"
        trial = replace(inputs, keywords={**inputs.keywords, "model": model, "strength": strength})
        result = yield from jobs.within(jobs.in_memory(trial, None, stop), number * share, (number + 1) * share, name)
        if stop.is_set():
            raise CancelledError
        if isinstance(result._uncertainty, Deferred):
            result = replace(result, _uncertainty=expected_error(result.image, judge))
        yield Scored(name, diagnostics.score(result, observed, truth), result, spread_of(result))
