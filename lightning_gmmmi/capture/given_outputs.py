"""Rows from outputs that the user has computed, as `LatentMITracker.update` gets them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..errors import InputError
from .batches import checked_mask
from .labels.examples import shown_inputs
from .labels.factors import FactorArrays
from .latents.layer_choice import matching
from .latents.outputs import OF_TRACKER, Output, read_layer_output, read_output
from .layout.guesses import GuessedLayout
from .rows.batch_reader import Batch, Labels
from .rows.held_out_rows import HeldOutRows
from .rows.layer_rows import OWN

CALLER = "update()"


def outputs_in(latents: Any, wishes: Sequence[str]) -> dict[str, Output]:
    """By layer, if there are `wishes` for layers."""
    if not wishes:
        return {OWN: read_output(latents, OF_TRACKER)}
    latents = _hidden_states(latents) or latents
    layers = dict(enumerate(latents)) if isinstance(latents, list | tuple) else latents
    if not (isinstance(layers, Mapping) and layers) or "" in layers:
        raise InputError(
            "With layers=, update() takes a dict of the layers' outputs by their names, or a "
            f"list of them, not this {type(latents).__name__}."
        )
    named = {str(name): output for name, output in layers.items()}
    kept = {name for wish in wishes for name in matching(wish, named, CALLER)}
    return {name: read_layer_output(output) for name, output in named.items() if name in kept}


def _hidden_states(output: Any) -> dict[str, Any]:
    """The layers in an output of transformers, each marked as tokens."""
    fields = output.items() if isinstance(output, Mapping) else ()
    return {
        f"{key}.{index}": Output(state, are_tokens=True)
        for key, states in fields
        if str(key).endswith("hidden_states") and isinstance(states, list | tuple)
        for index, state in enumerate(states)
    }


class GivenOutputs:
    """The batches of one evaluation. The first shows how each output is taken to be laid out."""

    def __init__(self, rows: HeldOutRows) -> None:
        self.rows = rows
        self._layouts: dict[str, GuessedLayout] = {}

    def add(
        self,
        outputs: Mapping[str, Output],
        factors: FactorArrays,
        mask: Any,
        groups: Any,
        examples: Any,
    ) -> None:
        read, real_tokens = {}, None
        labels = Labels(factors, CALLER, groups, CALLER)
        for name, output in outputs.items():
            real = None if mask is None else checked_mask(mask, output)
            if name not in self._layouts or self.rows.layout is None:
                shapes = [each.shape for each in factors.values]
                self._layouts[name] = GuessedLayout.of(output, real, shapes, OF_TRACKER)
            arranged = self._layouts[name].arrange(output, real)
            real_tokens = arranged.real if real_tokens is None else real_tokens
            origin = repr(name) if name else CALLER
            read[name] = self.rows.read(name, Batch(arranged, labels, origin, OF_TRACKER))
        shown = None if examples is None else shown_inputs(examples)
        self.rows.add(read, replace(labels, real_tokens=real_tokens), shown)
