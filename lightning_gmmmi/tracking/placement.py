"""An evaluation belongs to the step of its weights. This says where that puts it on the curves."""

from collections.abc import Iterable
from typing import NamedTuple

from ..results.context import EvaluationContext, step_in_logs, weights_of


class Moment(NamedTuple):
    """A point in training."""

    step: int
    logged_step: int  # where the loggers put what happens then
    epoch: int
    position: int | None = None  # training batches so far

    @property
    def stage(self) -> str:
        """Of an evaluation that a trainer makes by itself. Untrained weights are only validated."""
        return "validate" if self.position == 0 else "fit"


def moment_of(context: EvaluationContext) -> Moment:
    return Moment(context.step, step_in_logs(context), context.epoch, weights_of(context).position)


class TrainingCurve:
    def __init__(self, contexts: Iterable[EvaluationContext]) -> None:
        self._points = [each for each in contexts if each.stage == "fit"]

    @property
    def first_free_step(self) -> int:
        """In the loggers. TensorBoard drops a curve's points from a new point's step on."""
        return max(map(step_in_logs, self._points), default=-1) + 1

    def goes_on_with(self, moment: Moment, digest: str) -> bool:
        """Whether these weights are those at the curve's end, or later ones."""
        leads = [_lead(moment_of(point), moment) for point in self._points]
        if (lead := max(leads, default=-1)) != 0:
            return lead < 0
        at_end = (point for point, own in zip(self._points, leads, strict=True) if own == 0)
        return any(weights_of(point).digest in (None, digest) for point in at_end)


def _lead(moment: Moment, other: Moment) -> int:
    if moment.position is None or other.position is None:
        return moment.step - other.step
    return moment.position - other.position
