"""Rows from outputs that the user has computed, as `LatentMITracker.update` gets them."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import InputError
from .batches import checked_mask
from .labels.examples import shown_inputs
from .labels.factors import FactorArrays
from .latents.layer_choice import matching
from .latents.outputs import OF_TRACKER, Output, read_layer_output, read_output
from .rows.batch_reader import Batch
from .rows.held_out_rows import HeldOutRows
from .rows.layer_rows import OWN

CALLER = "update()"


def outputs_in(latents: Any, wishes: Sequence[str]) -> dict[str, Output]:
    """By layer, if there are `wishes` for layers."""
    if not wishes:
        return {OWN: read_output(latents, OF_TRACKER)}
    layers = dict(enumerate(latents)) if isinstance(latents, list | tuple) else latents
    if not (isinstance(layers, Mapping) and layers) or "" in layers:
        raise InputError(
            "With layers=, update() takes a dict of the layers' outputs by their names, or a "
            f"list of them, not this {type(latents).__name__}."
        )
    named = {str(name): output for name, output in layers.items()}
    kept = {name for wish in wishes for name in matching(wish, named, CALLER)}
    return {name: read_layer_output(output) for name, output in named.items() if name in kept}


def add_outputs(
    rows: HeldOutRows,
    outputs: Mapping[str, Output],
    factors: FactorArrays,
    mask: Any,
    groups: Any,
    examples: Any,
) -> None:
    read = {}
    for name, output in outputs.items():
        real = None if mask is None else checked_mask(mask, output)
        origin = repr(name) if name else CALLER
        batch = Batch(output, factors, real, origin, CALLER, OF_TRACKER, groups, CALLER)
        read[name] = rows.read(name, batch)
    rows.add(read, None if examples is None else shown_inputs(examples))
