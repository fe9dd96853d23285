"""The device and the precision that a model's inputs need."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import PackedSequence

from .batches import FACTOR_KEYS
from .layout.leaves import Path, mapped


@dataclass(frozen=True)
class Placement:
    device: torch.device
    dtype: torch.dtype | None

    @classmethod
    def of(cls, model: nn.Module) -> "Placement":
        """Those of its first layer with a matrix: norms and class tokens are often kept apart.

        Weights that were offloaded lie on no device, and their hooks move the inputs themselves.
        """
        layers = (part for part in model.modules() if next(part.children(), None) is None)
        weights: list[Tensor] = [
            each for layer in layers for each in layer.parameters() if _is_matrix(each)
        ]
        weights += [*model.parameters(), *model.buffers()]
        is_placed = bool(weights) and not weights[0].is_meta
        device = weights[0].device if is_placed else torch.device("cpu")
        is_usual = (each.is_floating_point() and each.element_size() > 1 for each in weights)
        dtypes = (each.dtype for each, usual in zip(weights, is_usual, strict=True) if usual)
        return cls(device, next(dtypes, None))

    def __call__(self, batch: Any, casts_labels: bool = True) -> Any:
        """A batch with its tensors on this device, and the real ones of this type."""

        def moved(path: Path, leaf: Any) -> Any:
            if isinstance(leaf, Tensor | PackedSequence):
                is_cast = leaf.data.is_floating_point()
                is_cast &= casts_labels or not _is_label(batch, path)
                dtype = self.dtype if is_cast and self.dtype else leaf.data.dtype
                return leaf.to(self.device).to(dtype)  # type: ignore[arg-type]
            if isinstance(leaf, nn.Module) or not callable(getattr(leaf, "to", None)):
                return leaf
            return copy(leaf).to(self.device)

        return mapped(batch, moved, lambda _, node: isinstance(node, PackedSequence))


def _is_matrix(weight: Tensor) -> bool:
    return nn.parameter.is_lazy(weight) or weight.ndim > 1


def _is_label(batch: Any, path: Path) -> bool:
    return bool(path) and (path[0] in FACTOR_KEYS if isinstance(batch, Mapping) else path[0] != 0)
