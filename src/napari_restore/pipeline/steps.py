"""The way of a sample through the steps: prepare, predict, fit, solve and check. `assemble` is the sixth."""

from dataclasses import replace

from ..core.arrays import Steps
from ..core.axes import Index
from ..result import Record
from .block import Block, HeadStart, start_block
from .calibration import Calibration, network_calibration, solver_calibration, start_search
from .check.notes import measurement_notes
from .check.verdict import Verdict, judge
from .fit.measurement import Measurement, measure
from .predict.prediction import predict
from .prepare.group import prepare
from .prepare.request import Request
from .solve.search import Search


class Calibrator:
    """Takes the sample of one group through the steps, and can be read at any of them.

    A group is a channel, or with ``share_frames=False`` one frame of a channel.

    Attributes
    ----------
    stage : {"fit", "search", "trial"}
        What it is doing, for the progress.
    """

    def __init__(self, request: Request, group: Index) -> None:
        self._request, self.stage = request, "fit"
        self._prepared = prepare(request, group)  # 1. Prepare: a sample in working units.
        self._by_network: Calibration | None = None
        self._search: Search | None = None
        self._trial: Block | None = None
        self._measured: Measurement
        self._notes = list(self._prepared.notes)
        self._verdict, self._steps = Verdict(), self._run()

    def _run(self) -> Steps:
        request, prepared = self._request, self._prepared

        # 2. Predict: a first estimate of the noise-free data, which needs no noise model.
        prediction = yield from predict(*prepared.measured_part, prepared.levels, prepared.step)

        # 3. Fit: the noise's variance and spectrum against that estimate, and then its mixture by EM.
        self._measured = measured = measure(request, prepared, prediction)
        yield
        self._by_network = network_calibration(request, prepared, measured)
        self._notes += measurement_notes(prepared, measured, narrowed=self._by_network is not None)
        if self._by_network is None:  # The solver's EM goes in turn with its search for a strength.
            self._search, self.stage = start_search(request, prepared, measured), "search"
            yield
            yield from self._search.steps()
        else:
            yield

        # 4. Solve: the sample, in the way that every plane and tile will be.
        self._trial, self.stage = self._start_block(self._head_start()), "trial"
        yield
        yield from self._trial.steps()

        # 5. Check: the result against the first estimate.
        trial, geometry = self._trial, prepared.setup.geometry
        self._verdict = judge(
            trial.solved(), trial.blurred, measured.guide, geometry, guessed=bool(request.psf_descriptions)
        )
        trial.hold_back = self._verdict.hold_back

    def steps(self) -> Steps:
        """Go on from where the work stands, yielding often."""
        for _ in self._steps:  # Unlike `yield from`, this leaves the work open when the caller stops.
            yield

    def _finish_fit(self) -> None:
        while self._by_network is None and self._search is None:
            next(self._steps)

    def calibration(self) -> Calibration:
        """Return what has been fitted so far."""
        self._finish_fit()
        prepared, verdict, found = self._prepared, self._verdict, self._by_network
        if self._search is not None:
            found = solver_calibration(self._request, prepared, self._measured, self._search)
            error = verdict.error * prepared.setup.units.scale
            found = replace(found, noise=replace(found.noise, estimated_error=error))
        assert found is not None
        return replace(found, notes=(*self._notes, *found.notes, *verdict.notes), hold_back=verdict.hold_back)

    @property
    def learnt(self) -> bool:
        """Whether the networks make the image, as far as is known by now."""
        return self._request.learnt and self._search is None

    @property
    def has_estimate(self) -> bool:
        """Whether the sample is the whole plane, and has been solved in part."""
        begun = self._by_network is not None if self._search is None else self._search.run.solver.iterations > 0
        return self._prepared.sample.whole and begun

    def whole_block(self) -> Block | None:
        """Return the restoration so far, where the sample is the whole plane."""
        if not self._prepared.sample.whole:
            return None
        return self._trial or self._start_block(self._head_start(stopping=True))

    def _start_block(self, head_start: HeadStart) -> Block:
        calibration = self.calibration()
        if self._prepared.sample.cropped:
            calibration = replace(calibration, setup=calibration.setup.for_crops())
        return start_block(self._prepared.trial_pixels, calibration, self._request.settings, head_start)

    def _head_start(self, stopping: bool = False) -> HeadStart:
        """Return the work on the sample that its restoration can go on from."""
        self._finish_fit()
        if self._search is None:
            return self._measured.local
        run = self._search.run
        # With no blur, the search's weak strengths let outliers in for good, and starting afresh costs little.
        spoilt = run.problem.unblurred and len(run.stage.mixture.laws) > 1 and not stopping
        return None if spoilt or not self._prepared.sample.whole else run

    def history(self) -> tuple[Record, ...]:
        """Return the sample's progress, in the user's units."""
        return () if self._search is None else self._search.run.history_in(self._prepared.setup.units.scale)
