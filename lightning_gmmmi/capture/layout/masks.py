"""The masks of a batch, and the arrays that are padded along with each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...columns.inputs import as_array
from ...columns.kinds import IGNORED
from ...errors import InputError
from ..batches import MASK_KEYS, first_view, is_binary, mask_key
from .leaves import Path, key_of, spelt

MaskOption = int | str | Callable[[Any], Any] | None

MAIN, DECODER = "", "decoder_"  # what the keys of a sequence start with
CHOSEN = "mask="  # in its place, for a mask that only the user knows of
# The model is told to ignore what these mask, whatever that holds.
PADDING_ENDINGS = ("attention_mask", "key_padding_mask", "padding_mask", "pixel_mask")
NOT_PADDING = ("global_attention_mask", "cross_attention_mask")


@dataclass(frozen=True)
class Mask:
    """Of one padded thing in a batch: its texts, its decoder's tokens, its images.

    Attributes:
        origin: In words for the user. Empty if no mask was given, and all positions are real.
        real: (B, *extent) the positions that are to be read.
        unpadded: (B, *extent) those that an input would still have if it were alone.
        members: The arrays that have these positions, and on which of their axes.
    """

    origin: str
    real: np.ndarray
    unpadded: np.ndarray
    members: Mapping[Path, tuple[int, ...]]

    @property
    def extent(self) -> tuple[int, ...]:
        return self.real.shape[1:]

    def of_rows(self, rows: Any) -> "Mask":
        return replace(self, real=self.real[rows], unpadded=self.unpadded[rows])

    def span(self, row: int) -> tuple[slice, ...]:
        """For each axis, from the first to the last position of this input."""
        places = self.unpadded[row].nonzero()
        return tuple(
            slice(own.min(initial=own[:1].sum()), own.max(initial=0) + 1) for own in places
        )

    def lengths(self) -> np.ndarray:
        """(B,) of each input's span, on the first axis."""
        spans = (self.span(row)[0] for row in range(len(self.real)))
        return np.array([span.stop - span.start for span in spans])


def check_mask(mask: Any) -> None:
    if isinstance(mask, bool) or not (
        mask is None or callable(mask) or isinstance(mask, str | int)
    ):
        raise InputError(
            "mask must be a key or index of the batch, or a function of the batch, not a "
            f"{type(mask).__name__}."
        )


def find_masks(
    batch: Any, arrays: Mapping[Path, Any], option: MaskOption, has_decoder: bool
) -> dict[str, Mask]:
    """By the start of their keys. `arrays` are the batch's, each with its inputs on axis 0."""
    found = _named(batch, arrays)
    if has_decoder and DECODER not in found:
        found |= _of_decoder(arrays)
    if MAIN not in found:
        found = _unmasked(batch, arrays) | found
    masks = {
        start: replace(mask, members=_members(start, mask, arrays, found))
        for start, mask in found.items()
    }
    return masks if option is None else _with_chosen(masks, _chosen(batch, arrays, option), arrays)


def _named(batch: Any, arrays: Mapping[Path, Any]) -> dict[str, Mask]:
    by_place = mask_key(batch) if isinstance(batch, list | tuple) else None
    paths = sorted(arrays, key=lambda path: not key_of(path).endswith(PADDING_ENDINGS[0]))
    found: dict[str, Mask] = {}
    for path in paths:
        key, values = key_of(path), arrays[path]
        ending = next((each for each in PADDING_ENDINGS if key.endswith(each)), None)
        is_mask = (ending or key in MASK_KEYS or path == (by_place,)) and key not in NOT_PADDING
        if not (is_mask and values.ndim == 2 + (key == "pixel_mask") and is_binary(values)):
            continue
        real = as_array(values, "the mask") != 0
        # Torch's own masks mark the padding. No sequence is all padding.
        if "pad" in key or (ending is None and not real.any(1).all()):
            real = ~real
        start = MAIN if key in MASK_KEYS or ending is None else key.removesuffix(ending)
        is_padding = ending is not None or _hides_filler(real, arrays)
        mask = Mask(spelt(path), real, real | (not is_padding), {})
        found.setdefault("pixel_" if key == "pixel_mask" else start, mask)
    return found


def _of_decoder(arrays: Mapping[Path, Any]) -> dict[str, Mask]:
    """Without a mask, a decoder's tokens end with the last that has a label."""
    by_key = {key_of(path): (path, values) for path, values in arrays.items() if values.ndim == 2}
    path, labels = by_key.get("labels", ((), None))
    _, tokens = by_key.get("decoder_input_ids", ((), labels))
    if tokens is None:
        return {}
    real = np.ones(tokens.shape, bool)
    if labels is None or labels.shape != tokens.shape:
        return {DECODER: Mask("", real, real, {})}
    is_labelled = as_array(labels, "labels") != IGNORED
    real = np.logical_or.accumulate(is_labelled[:, ::-1], 1)[:, ::-1].copy()
    return {DECODER: Mask(f"{spelt(path)} != {IGNORED}", real, real, {})}


def _unmasked(batch: Any, arrays: Mapping[Path, Any]) -> dict[str, Mask]:
    """Ids are tokens, and so are the steps of a signal that has a class for each."""
    view = first_view(batch)
    if view is None or view.is_nested or view.ndim not in (2, 3):
        return {}
    for values in arrays.values():
        if values.ndim == 2 and _has_whole_type(values) and 1 < values.shape[1] in view.shape:
            real = np.ones(values.shape, bool)
            return {MAIN: Mask("", real, real, {})}
    return {}


def _has_whole_type(values: Any) -> bool:
    return as_array(values[:0], "").dtype.kind in "biu"


def _members(
    start: str, mask: Mask, arrays: Mapping[Path, Any], masks: Mapping[str, Mask]
) -> dict[Path, tuple[int, ...]]:
    """Two sequences may be equally long. Then an array's key says whose it is."""
    members = {}
    for path, values in arrays.items():
        axes = _axes_of(mask.extent, values.shape)
        key = DECODER if key_of(path) == "labels" else key_of(path)
        owner = max((each for each in (MAIN, *masks) if key.startswith(each)), key=len)
        is_owners = owner in masks and _axes_of(masks[owner].extent, values.shape)
        if axes and (owner == start or not is_owners):
            members[path] = axes
    return members


def _axes_of(extent: tuple[int, ...], shape: tuple[int, ...]) -> tuple[int, ...]:
    """The positions follow the inputs' axis, or else the channels."""
    for first in (1, 2):
        is_last = len(shape) == first + len(extent)
        if shape[first : first + len(extent)] == extent and (is_last or first == 1):
            is_image = len(extent) == 1 and len(shape) == 4 and shape[1] <= 3 < shape[2] == shape[3]
            return () if is_image else tuple(range(first, first + len(extent)))
    return ()


def _hides_filler(real: np.ndarray, arrays: Mapping[Path, Any]) -> bool:
    """Whether the largest array holds one value where this mask is 0. If not, that is content."""
    largest = max(arrays.values(), key=lambda each: np.prod(each.shape), default=np.empty(0))
    if not (axes := _axes_of(real.shape[1:], largest.shape)):
        return False
    values = as_array(largest, "the inputs")
    hidden = np.moveaxis(values, axes, range(1, 1 + len(axes)))[~real]
    return bool(((hidden == hidden[:1]) | (hidden != hidden)).all())


def _chosen(batch: Any, arrays: Mapping[Path, Any], option: Any) -> Mask:
    origin = "your mask function" if callable(option) else spelt((option,))
    try:
        values = option(batch) if callable(option) else arrays.get((option,), batch[option])
    except (LookupError, TypeError) as error:
        keys = f" Its keys are {list(batch)}." if isinstance(batch, Mapping) else ""
        raise InputError(
            f"The mask of a batch could not be read from {origin}: {error!r}.{keys} Pass "
            "mask=lambda batch: ... to compute it."
        ) from error
    mask = as_array(values, "mask")
    if mask.ndim < 2 or not is_binary(mask):
        raise InputError(
            f"The mask from {origin} must hold 1 for each real position and 0 for padding, with "
            f"the shape (inputs, positions). It has the shape {mask.shape}."
        )
    real = mask != 0
    return Mask(origin, real, real | (not _hides_filler(real, arrays)), {})


def _with_chosen(
    masks: dict[str, Mask], chosen: Mask, arrays: Mapping[Path, Any]
) -> dict[str, Mask]:
    """It takes the place of the first mask of its shape, or else comes before all."""
    for start, mask in masks.items():
        if mask.real.shape == chosen.real.shape:
            unpadded = mask.unpadded if mask.origin else chosen.unpadded
            return masks | {start: Mask(chosen.origin, chosen.real, unpadded, mask.members)}
    members = _members(MAIN, chosen, arrays, {})
    return {CHOSEN: replace(chosen, members=members)} | masks
