"""What the decoder of an encoder-decoder model gets, if the batch does not say."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from ...columns.kinds import IGNORED
from .signatures import signature_of

DECODER_IDS = "decoder_input_ids"


def has_decoder_of_tokens(model: nn.Module) -> bool:
    holders = (part for part in model.modules() if hasattr(part, "config"))
    return any(DECODER_IDS in signature_of(part).names for part in holders)


def from_labels(model: Any, fields: Mapping[str, Any]) -> dict[str, Tensor]:
    """As in training: each target token is the next position's input."""
    labels = fields.get("labels")
    if not isinstance(labels, Tensor) or labels.ndim != 2 or labels.is_floating_point():
        return {}
    if callable(prepare := _inside(model, "prepare_decoder_input_ids_from_labels")):
        return {DECODER_IDS: prepare(labels=labels)}
    start = start_tokens(model, len(labels)).to(labels)
    earlier = labels[:, :-1].masked_fill(labels[:, :-1] == IGNORED, _token(model, "pad_token_id"))
    return {DECODER_IDS: torch.cat([start, earlier], 1)}


def start_tokens(model: Any, n_inputs: int) -> Tensor:
    token = _token(model, "decoder_start_token_id", "bos_token_id", "pad_token_id")
    device = next(model.parameters()).device if isinstance(model, nn.Module) else "cpu"
    return torch.full((n_inputs, 1), token, device="cpu" if str(device) == "meta" else device)


def _token(model: Any, *names: str) -> int:
    tokens = (getattr(_inside(model, "config"), name, None) for name in names)
    return next((token for token in tokens if isinstance(token, int)), 0)


def _inside(model: Any, attribute: str) -> Any:
    """That of the outermost part which has it."""
    parts = model.modules() if isinstance(model, nn.Module) else ()
    return next((getattr(part, attribute) for part in parts if hasattr(part, attribute)), None)
