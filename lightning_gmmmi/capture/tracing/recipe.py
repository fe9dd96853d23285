"""The few steps of a pass that lead from what hooks can hear to some values, to be run again."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves, tree_map_only

from ..lending.writes import written_tensors
from .graph import Graph, Step, Tap, Value, downstream, in_order, upstream
from .noise import held_at
from .operators import DRAWS, MIXING
from .storages import has_storage


class NotReplayableError(Exception):
    """A value that is needed can be neither heard nor computed."""


class Recipe:
    """What cannot be run again is heard where a part gets it.

    Attributes:
        draws: Those that are made anew.
        taps: The values that are to be heard, and where.
        hears_samples: Whether one of those has noise in it that cannot be made anew.
        values: Those that are computed.
        of_batch: The values that are tensors of the batch, and their places among those.
    """

    def __init__(self, graph: Graph, wanted: Sequence[Value], draws: Collection[Value]) -> None:
        """Nothing that depends on one of the `draws` is heard, so that they can be made anew."""
        self._wanted = wanted
        lacking = {*graph.untraced, *filter(_was_freed, graph.values)}
        after_draws = downstream(draws) & upstream(wanted)
        needed = upstream(after_draws, lambda value: not value.taps or not value.of_inputs)
        can_draw = lacking.isdisjoint(needed) and not _steer_python(graph, draws, wanted)
        self.draws = set(draws) if can_draw else set()
        self._steps_that_draw = {each.step for each in self.draws}
        unrepeatable = lacking | (set(draws) - self.draws)
        inexact = downstream(graph.straight_through)
        lost = downstream(unrepeatable)
        unheard = downstream(self.draws) | (inexact - lost)
        self.taps: dict[Value, Tap] = {}

        def is_computed(value: Value) -> bool:
            # An input may be that of a decoder, which a validation step need not run.
            taps = [tap for tap in value.taps if not tap.is_input or value in lost]
            if taps and value.of_inputs and value.step and value not in unheard:
                self.taps[value] = taps[0]
            return value not in self.taps

        computed = upstream(filter(is_computed, wanted), is_computed)
        self.values = in_order(computed)
        self.of_batch = {each: graph.batch.index(each) for each in computed & set(graph.batch)}
        self.hears_samples = not downstream([*graph.untraced, *draws]).isdisjoint(self.taps)
        if not unrepeatable.isdisjoint(computed):
            raise NotReplayableError

    def run(self, leaves: Mapping[Value, Tensor], noise: float | None) -> list[Tensor]:
        """The wanted values.

        Args:
            leaves: A tensor for each of `taps` and `of_batch`.
            noise: Each standard normal draw is held at this, and others at their centre. None
                draws them anew. Draws that were not asked for, such as dropout, are always held.
        """
        tensors, results = dict(leaves), {}
        for value in self.values:
            if (step := value.step) is None:
                tensors.setdefault(value, value.constant)  # type: ignore[arg-type]
                continue
            if step not in results:
                own_noise = noise if step in self._steps_that_draw else 0.0
                results[step] = tree_leaves(_run(step, tensors, own_noise))
            tensors[value] = results[step][value.position]
        return [tensors[value] for value in self._wanted]


def _run(step: Step, tensors: Mapping[Value, Tensor], noise: float | None) -> Any:
    """It writes into none of the tensors, and draws from none of the model's generators."""
    args, kwargs = tree_map_only(Value, tensors.__getitem__, (step.args, step.kwargs))
    written = list(written_tensors(step.function, args, kwargs))

    def copied(tensor: Tensor) -> Tensor:
        return tensor.clone() if any(tensor is each for each in written) else tensor

    args, kwargs = tree_map_only(Tensor, copied, (args, kwargs))
    args, kwargs = tree_map_only(torch.Generator, lambda generator: None, (args, kwargs))
    if step.name in ("view", "unsafe_view") and not isinstance(args[1], torch.dtype):
        return args[0].reshape(args[1])  # a tensor that was heard may have other strides
    if step.name in DRAWS and noise is not None:
        return held_at(noise, step.function, args, kwargs)
    return step.function(*args, **kwargs)


def _steer_python(graph: Graph, draws: Collection[Value], wanted: Sequence[Value]) -> bool:
    """As in rejection sampling, where other noise would take other steps."""
    noisy = downstream(draws, lambda value: value.name not in MIXING)
    end = max(value.index for value in wanted)
    return any(value in noisy and moment <= end for value, moment in graph.read_out)


def _was_freed(value: Value) -> bool:
    """As a sharded model's whole parameters are, once it has run."""
    tensor = value.constant
    if tensor is None or not tensor.numel():
        return False
    return has_storage(tensor) and not tensor.untyped_storage().nbytes()
