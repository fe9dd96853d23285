"""One batch, as the model is to get it and as its factors are to be read."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from torch import nn

from .batches import copied, first_view
from .labels.factor_search import FactorSource
from .labels.factors import FactorArrays
from .labels.group_source import Groups, ids_in
from .layout.leaves import mapped
from .lending.sharded import with_whole_parameters


@dataclass(frozen=True)
class StepCall:
    """How a trainer hands this batch to the user's step."""

    name: str
    batch: Any  # with the batches of any other loaders that come with it
    dataloader_idx: int


@dataclass(frozen=True, kw_only=True)
class BatchView:
    model: nn.Module
    to_encode: Any
    with_factors: Any
    step: StepCall | None = None
    is_held_out: bool = True
    stays_whole: bool = False  # whether its inputs must not be run alone

    @property
    def is_empty(self) -> bool:
        first = first_view(self.to_encode)
        return first is not None and first.shape[:1] == (0,)

    def factors(self, source: FactorSource) -> FactorArrays:
        return source(self.with_factors)

    def ids(self, groups: Groups) -> Any:
        return ids_in(self.with_factors, groups)

    def with_batch(self, batch: Any) -> Self:
        """For running the model on other inputs. Its factors stay those of this one."""
        step = self.step
        if step is not None:
            whole = mapped(
                step.batch,
                lambda _, part: batch if part is self.to_encode else part,
                lambda _, part: part is self.to_encode,
            )
            step = replace(step, batch=whole)
        return replace(self, to_encode=batch, step=step)

    def running(self, call: Callable[[Any], Any], has_run: bool) -> Any:
        """`call(to_encode)`, which runs the model unless it `has_run` already."""
        batch = copied(self.to_encode)  # what the model does to it must not reach the factors
        return call(batch) if has_run else with_whole_parameters(self.model, partial(call, batch))
