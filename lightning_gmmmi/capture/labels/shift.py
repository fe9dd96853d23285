"""The labels of a causal model, which its own loss moves by one token."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from torch.utils._python_dispatch import TorchDispatchMode

from ...columns.inputs import as_array
from ...columns.kinds import IGNORED
from ..batches import first_view


class LossTargets(TorchDispatchMode):
    """Notes the targets of each cross-entropy."""

    supports_higher_order_operators = True

    def __init__(self) -> None:
        super().__init__()
        self._targets: list[np.ndarray] = []

    def __torch_dispatch__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if function.__name__.startswith(("nll_loss", "cross_entropy")):
            self._targets.append(as_array(args[1], "the targets").ravel().copy())
        return function(*args, **kwargs or {})

    @property
    def were_seen(self) -> bool:
        return bool(self._targets)

    def are_next_of(self, labels: np.ndarray) -> bool:
        """Whether some loss took each position's label from the position after it."""
        with_end = next_tokens(labels, None)
        forms = with_end.ravel(), with_end[:, :-1].ravel(), with_end[with_end != IGNORED]
        return any(np.array_equal(target, form) for target in self._targets for form in forms)


def are_the_inputs(batch: Any, key: Any) -> bool:
    """Whether this item is the inputs' ids again, wherever it has a label."""
    inputs, labels = first_view(batch), batch[key]
    if inputs is None or inputs.ndim != 2 or inputs.is_floating_point():
        return False
    is_itself = key == 0 or (isinstance(batch, Mapping) and str(key).endswith("input_ids"))
    if is_itself or getattr(labels, "shape", None) != inputs.shape:
        return False
    given = as_array(labels, "labels")
    return bool(((given == as_array(inputs, "the inputs")) | (given == IGNORED)).all())


def next_tokens(labels: np.ndarray, real: np.ndarray | None) -> np.ndarray:
    """(B, T): the label of the following position, unless that is padding."""
    following = np.full(labels.shape, IGNORED)
    following[:, :-1] = labels[:, 1:]
    if real is not None and real.shape == labels.shape:
        following[:, :-1][~real[:, 1:]] = IGNORED
    return following
