"""Inputs that look padded, in a batch that has no mask."""

import numpy as np

from ...columns.inputs import as_array
from ..batches import first_view
from .inputs import Inputs
from .leaves import arrays_in, spelt

LEAST_SHARE = 0.05  # of all positions, for the padding to matter
MOST_STRAY = 0.05  # fillers amid the content, for each one in the padding


def padding_without_mask(inputs: Inputs) -> str | None:
    """A warning, if the inputs end in runs of one filler that hardly occurs before them."""
    view = first_view(inputs.batch)
    is_masked = any(mask.origin for mask in inputs.masks.values())
    if is_masked or inputs.packing != "first" or view is None or view.is_nested:
        return None
    if view.ndim not in (2, 3) or view.is_sparse:
        return None
    values = as_array(view, "the inputs")
    for axis in range(1, values.ndim):
        steps = np.moveaxis(np.atleast_3d(values), axis, 1)
        if share := _share_of_padding(steps) or _share_of_padding(steps[:, ::-1]):
            test = "..."
            if values.ndim == 2 and values.dtype.kind in "iu":
                path = next(
                    (path for path, each in arrays_in(inputs.batch).items() if each is view), ()
                )
                levels, counts = np.unique(values, return_counts=True)
                test = f"{spelt(path)} != {levels[counts.argmax()]}"
            return (
                f"About {share:.0%} of the inputs looks like padding, but the batch has no mask, "
                "so the padding is read too, and a layer may seem to know an input's length. Put "
                "an attention_mask into the batch (a processor gives one with "
                f"return_attention_mask=True), or pass mask=lambda batch: {test}, of shape "
                "(inputs, positions). If it is no padding, pass a mask of ones to silence this."
            )
    return None


def _share_of_padding(steps: np.ndarray) -> float:
    """Of (B, T, F) inputs. 0 if they do not end in padding."""
    is_like_last = (steps == steps[:, -1:]).all(2)
    n_in_tail = np.logical_and.accumulate(is_like_last[:, ::-1], 1).sum(1)
    is_padded = (n_in_tail > 1) & (n_in_tail < steps.shape[1])
    n_padding = n_in_tail[is_padded].sum()
    n_stray = is_like_last[is_padded].sum() - n_padding
    share = float(n_padding / is_like_last.size)
    lengths_vary = len(set(n_in_tail.tolist())) > 1 or share > 0.5
    return (
        share
        if share >= LEAST_SHARE and n_stray <= MOST_STRAY * n_padding and lengths_vary
        else 0.0
    )
