"""The arrays of a batch by their paths, however the batch is packed."""

from collections.abc import Callable, Mapping, MutableMapping
from copy import copy
from dataclasses import is_dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from torch import Tensor
from torch.nn.utils.rnn import PackedSequence

Path = tuple[Any, ...]  # keys and indices, outermost first


def is_array(value: Any) -> bool:
    return isinstance(value, Tensor | np.ndarray)


def mapped(
    node: Any,
    change: Callable[[Path, Any], Any],
    is_leaf: Callable[[Path, Any], bool] = lambda path, node: False,
    path: Path = (),
) -> Any:
    """A batch of the same build, with `change(path, leaf)` for each leaf. The old one stays."""

    def of(key: Any, child: Any) -> Any:
        return mapped(child, change, is_leaf, (*path, key))

    if is_leaf(path, node):
        return change(path, node)
    if isinstance(node, Mapping):
        changed = copy(node) if isinstance(node, MutableMapping) else {}
        changed.update({key: of(key, child) for key, child in node.items()})
        return changed
    if isinstance(node, list | tuple):
        parts = [of(index, child) for index, child in enumerate(node)]
        return type(node)(*parts) if hasattr(node, "_fields") else type(node)(parts)
    if _is_record(node):
        record = copy(node)
        vars(record).update({key: of(key, child) for key, child in vars(node).items()})
        return record
    return change(path, node)


def arrays_in(node: Any, path: Path = ()) -> dict[Path, Any]:
    if is_array(node):
        return {} if getattr(node, "is_nested", False) else {path: node}
    fields = vars(node) if _is_record(node) else node
    if not isinstance(fields, Mapping | list | tuple) or isinstance(fields, PackedSequence):
        return {}
    children = fields.items() if isinstance(fields, Mapping) else enumerate(fields)
    return {k: v for key, child in children for k, v in arrays_in(child, (*path, key)).items()}


def _is_record(node: Any) -> bool:
    return (is_dataclass(node) or isinstance(node, SimpleNamespace)) and hasattr(node, "__dict__")


def key_of(path: Path) -> str:
    return str(path[-1]) if path else ""


def spelt(path: Path) -> str:
    """As the user would write it."""
    return "batch" + "".join(f"[{key!r}]" for key in path)
