"""What a decoder gets, taken apart: its latents, without the labels or queries beside them."""

import torch

from ..tracing.graph import Value
from ..tracing.operators import JOINING, MIXING, RESHAPING, SLICING
from .flow import Flow


def pieces_of(value: Value, flow: Flow) -> list[Value]:
    """The learned values that it is put together from, each in the last form that it had alone."""
    return list(dict.fromkeys(_unsliced(piece, flow) for piece in _pieces(value, flow)))


def _pieces(value: Value, flow: Flow) -> list[Value]:
    if value not in flow.learned:
        return []
    if value.name in JOINING:
        return _of_join(value, flow)
    learned = [parent for parent in value.parents if parent in flow.learned]
    if len(learned) != 1 or not flow.is_plain(value):
        return [value]
    (parent,) = learned
    if flow.is_gated(value) != flow.is_gated(parent) or value in flow.quantisers | flow.draws:
        return [value]
    if value in flow.quantised and value.name in MIXING:  # the entries of a codebook
        return [value]
    if _is_repeated(value, parent, flow) or _is_conditioned(value, flow):
        return _pieces(parent, flow)
    inner = _pieces(parent, flow)
    return [value] if inner == [parent] else inner


def _unsliced(piece: Value, flow: Flow) -> Value:
    """The whole sample or code, if this is a part of it."""
    part = piece
    while part.name in RESHAPING and part.parents[-1] in flow.learned:
        part = part.parents[-1]
    if part.name not in SLICING or not flow.is_gated(whole := part.parents[0]):
        return piece
    # One place on an axis is also how a Beta sample is taken from a Dirichlet one.
    others = (each for each in whole.children if each is not part and each.name in SLICING)
    is_part = len(part.shape) == len(whole.shape) or any(map(flow.layers_after, others))
    return whole if is_part else piece


def with_inputs_first(value: Value, n_inputs: int) -> Value:
    """Its last form that has a row for each input: a linear layer folds the leading axes."""
    form = value
    while form.shape[:1] != (n_inputs,):
        earlier = [parent for parent in form.parents if parent.of_inputs]
        if form.name not in RESHAPING or not earlier:
            return value
        form = earlier[0]
    return form


def _of_join(value: Value, flow: Flow) -> list[Value]:
    parts = list(value.parents)
    if value.name == "overlaid" and parts[0] not in flow.of_batch:
        del parts[0]  # the empty tensor that the others were written into
    pieces = [piece for part in parts for piece in _pieces(part, flow)]
    is_whole = pieces == parts and len(set(map(flow.is_gated, parts))) == 1
    return [value] if is_whole else pieces


def _is_repeated(value: Value, parent: Value, flow: Flow) -> bool:
    """For each query or pixel. A code's one-hot form is larger too."""
    if parent in flow.quantised and not parent.dtype.is_floating_point:
        return value.name in ("expand", "repeat")
    return value.size > parent.size


def _is_conditioned(value: Value, flow: Flow) -> bool:
    """Whether a label's embedding is added to it, or a mask is laid on it."""
    assert value.step is not None
    if torch.Tag.pointwise not in getattr(value.step.function, "tags", ()):
        return False
    others = [parent for parent in value.parents if parent not in flow.learned]
    masks = flow.of_chance - flow.noisy
    return any(parent in flow.of_batch or parent in masks for parent in others)
