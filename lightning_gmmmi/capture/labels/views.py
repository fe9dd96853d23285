"""Batches that hold each input in several views, as those of self-supervised models do."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from torch import Tensor

from ..batches import are_views, input_keys
from .factor_search import is_place

ONLY_A_VIEW = (
    "Only a view of each input was read: the first of several in the batch, or one that the step "
    "makes at random. An augmented view can hold much less than the input itself. For the MI of "
    "plain inputs, pass a dataloader= of those. If the view is meant, pass encode=lambda module, "
    "batch: ... to silence this."
)


def items_with_views(
    batch: Any, seen: Collection[Tensor], factors: object, groups: object
) -> set[int]:
    """The items of a tuple that are further views.

    Those are the tensors that the model was `seen` to encode too, and those of the inputs' own
    shape that stand between the inputs and their class labels.
    """
    if not isinstance(batch, list | tuple):
        return set()
    later = range(1, len(batch))
    items = {index for index in later if any(batch[index] is each for each in seen)}
    end = next((index for index in later if not are_views([batch[0], batch[index]])), None)
    if end and _are_classes(batch[end]) and not is_place(groups, end, batch):
        items |= {index for index in range(1, end) if not batch[index].equal(batch[0])}
    return {index for index in items if not is_place(factors, index, batch)}


def has_views(batch: Any, items: Collection[int]) -> bool:
    """Whether there are several views that differ."""
    if isinstance(batch, Mapping):
        views = [batch[key] for key in input_keys(batch)]
    elif isinstance(batch, list | tuple) and batch:
        views = [batch[0], *(batch[index] for index in items)]
    else:
        return False
    if len(views) == 1 and isinstance(views[0], list | tuple):
        views = list(views[0][:2])  # later ones may be smaller crops
    return are_views(views) and _differ(views)


def _are_classes(item: Any) -> bool:
    """One whole number for each input, of which some recur."""
    is_column = isinstance(item, Tensor) and item.ndim == 1 and not item.is_floating_point()
    return is_column and len(item.unique()) < len(item)


def _differ(views: Sequence[Tensor]) -> bool:
    return not all(view.equal(views[0]) for view in views[1:])
