"""Recording the graph of whatever runs."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from scipy.stats import kstest
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

from ..lending.writes import written_tensors
from .graph import Graph, Step, Value, name_of
from .operators import DRAWS, ignores_first_argument
from .storages import Storages
from .sums import Sums

aten = torch.ops.aten
COMPOSITE = torch._C.DispatchKey.CompositeImplicitAutograd
NOT_NORMAL = 1e-4  # the p-value below which numbers from NumPy are no standard normal draw


class Recorder(TorchDispatchMode):
    """`watch` gets each value as it is made, and each operator before it runs. It may raise."""

    supports_higher_order_operators = True

    def __init__(
        self,
        batch: Sequence[Tensor],
        inputs: Sequence[Tensor],
        before_step: Callable[[Any], None],
        after_value: Callable[[Value], None],
    ) -> None:
        super().__init__()
        self.graph = graph = Graph()
        self._before_step, self._after_value = before_step, after_value
        self._storages, self._sums = Storages(self._add), Sums()
        graph.batch = list(map(self.value_of, batch))
        graph.inputs = list(map(self.value_of, inputs))
        for value in graph.batch:
            value.constant, value.of_inputs = None, value in graph.inputs

    def value_of(self, tensor: Tensor) -> Value:
        return self._storages.value_of(tensor)

    def __torch_dispatch__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        if _is_composite(function):  # inference mode hands these over whole
            with self:
                return function._op_dk(COMPOSITE, *args, **kwargs)
        self._before_step(function)
        if function is aten.lift_fresh.default:
            self._take_from_python(args[0])
            return function(*args, **kwargs)
        step = self._step(function, args, kwargs)
        if step.name == "local_scalar_dense":
            self.graph.read_out.append((step.args[0], len(self.graph.values)))
        written = list(written_tensors(function, args, kwargs))
        results = function(*args, **kwargs)
        for position, tensor in enumerate(tree_leaves(results)):
            if isinstance(tensor, Tensor):
                self._note(tensor, step, position, any(tensor is each for each in written))
        return results

    def _step(self, function: Any, args: Any, kwargs: dict[str, Any]) -> Step:
        if ignores_first_argument(function, name_of(function)) and not args[0].is_nested:
            args = (self._made_anew(args[0], aten.empty.memory_format), *args[1:])
        return Step(function, *tree_map_only(Tensor, self.value_of, (tuple(args), kwargs)))

    def _note(self, tensor: Tensor, step: Step, position: int, was_written: bool) -> None:
        before = self._storages.known_value(tensor)
        if before is not None and not was_written:
            return  # another name for the same numbers
        # A codebook that learns as it runs is replayed as it was. A buffer for noise is not.
        if before is not None and before.constant is not None and step.name not in DRAWS:
            return
        terms = self._sums.terms_of(step)
        if equal := terms and self._sums.simplified(terms):
            value = self._add(tensor, Step(aten.clone.default, (equal,)))
            self.graph.straight_through.append(value)
        else:
            value = self._add(tensor, step, position)
        if terms:
            self._sums.note(value, terms)
        (self._storages.note_write if was_written else self._storages.note_result)(tensor, value)
        self._after_value(value)

    def _take_from_python(self, tensor: Tensor) -> None:
        """Numbers for each input that come from NumPy are noise, or else cannot be followed."""
        inputs = self.graph.inputs
        if not (inputs and inputs[0].shape and inputs[0].shape[0] in tensor.shape):
            value = self._add(tensor.clone(), None)
            value = self._add(tensor, Step(aten.clone.default, (value,)))
        elif _looks_standard_normal(tensor):
            value = self._made_anew(tensor, aten.randn.default)
        else:
            value = self._add(tensor, None)
            value.constant = None
            self.graph.untraced.append(value)
        self._storages.note_write(tensor, value)

    def _made_anew(self, like: Tensor, factory: Any) -> Value:
        options = {"dtype": like.dtype, "device": like.device}
        return self._add(like, Step(factory, (list(like.shape),), options))

    def _add(self, tensor: Tensor, step: Step | None, position: int = 0) -> Value:
        shape = torch.Size() if tensor.is_nested else tensor.shape
        value = Value(len(self.graph.values), shape, tensor.dtype, step, position)
        if step is None:
            value.constant = tensor
        else:
            operands = tree_leaves((step.args, step.kwargs))
            value.parents = tuple(each for each in operands if isinstance(each, Value))
        for parent in value.parents:
            parent.children.append(value)
            value.of_inputs |= parent.of_inputs
        self.graph.values.append(value)
        return value


def _is_composite(function: Any) -> bool:
    if not isinstance(function, torch._ops.OpOverload) or function.namespace == "prim":
        return False
    return bool(torch._C._dispatch_has_kernel_for_dispatch_key(function.name(), COMPOSITE))


def _looks_standard_normal(tensor: Tensor) -> bool:
    if not tensor.is_floating_point():
        return False
    return bool(kstest(tensor.flatten().tolist(), "norm").pvalue > NOT_NORMAL)
