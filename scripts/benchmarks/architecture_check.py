"""One architecture against its oracle: each input run alone, without padding, and plain hooks."""

import contextlib
import io
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from lightning_gmmmi import GMMMIWarning, collect_activations

BATCH_SIZE, N_BATCHES = 8, 3
TOLERANCE = 1e-3  # of a layer's largest activation

Input = dict[str, Tensor]  # one, with no axis of inputs and no padding


@dataclass
class Architecture:
    """How to build a model and an input, and what only the oracle is told of its layers.

    Attributes:
        inner: Layers to read beside the blocks.
        units_first: Whether a layer has its units before its positions, by its name and output.
        n_real: How many of a layer's first positions are real, if the model pads even one input.
        masks: For each key that is padded, the key of its mask.
    """

    model: Callable[[], nn.Module]
    draw: Callable[[], Input]
    inner: tuple[str, ...] = ()
    units_first: Callable[[str, Tensor], bool] = lambda name, output: False
    n_real: Callable[[str, Input], int | None] = lambda name, given: None
    masks: Mapping[str, str] = field(default_factory=dict)
    run_alone: Callable[[nn.Module, Input], Any] | None = None
    pads_left: bool = False
    length: int | None = None  # to pad to, or else the batch's longest
    filler: int = 0


@dataclass(frozen=True)
class Verdict:
    n_right: int
    wrong: list[str]
    warnings: list[str]
    line: str
    refusal: str | None = None


def collated(inputs: list[Input], case: Architecture) -> dict[str, Tensor]:
    batch = {}
    for key in inputs[0]:
        values = [each[key] for each in inputs]
        if key in case.masks:
            length = (key != "decoder_input_ids" and case.length) or max(
                v.shape[-1] for v in values
            )
            masks = [_padded(torch.ones(each.shape[-1]), length, case, 0) for each in values]
            batch[case.masks[key]] = torch.stack(masks).long()
            values = [_padded(each, length, case, case.filler) for each in values]
        batch[key] = torch.stack(values)
    return batch


def _padded(values: Tensor, length: int, case: Architecture, filler: int) -> Tensor:
    lack = length - values.shape[-1]
    return nn.functional.pad(values, (lack, 0) if case.pads_left else (0, lack), value=filler)


def oracle(
    model: nn.Module, given: Input, names: list[str], case: Architecture
) -> dict[str, list[Tensor]]:
    """For each layer, the two right rows: its mean over positions, and all its numbers."""
    heard: dict[str, Tensor] = {}
    calls: Counter[str] = Counter()

    def hear(name: str, part: nn.Module, args: Any, output: Any) -> None:
        calls[name] += 1
        output = args if name.endswith(":input") else output
        while not isinstance(output, Tensor):
            output = output[0]
        heard[name if calls[name] == 1 else f"{name}-call{calls[name]}"] = output.clone()

    with contextlib.ExitStack() as hooks, torch.no_grad():
        for name in {each.partition("-call")[0] for each in names}:
            part = model.get_submodule(name.removesuffix(":input"))
            hooks.enter_context(part.register_forward_hook(partial(hear, name)))
        if case.run_alone:
            case.run_alone(model, given)
        elif list(given) == ["x"]:
            model(given["x"][None])
        else:
            model(**{key: values[None] for key, values in given.items()})
    rows = {}
    for name in names:
        output = heard[name]
        output = output.movedim(1, -1) if case.units_first(name, output) else output
        tokens = output.reshape(-1, output.shape[-1])[: case.n_real(name, given)]
        rows[name] = [tokens.mean(0), heard[name].flatten()]
    return rows


def judged(case: Architecture, **options: Any) -> Verdict:
    torch.manual_seed(0)
    model = case.model().eval()
    inputs = [case.draw() for _ in range(BATCH_SIZE * N_BATCHES)]
    starts = range(0, len(inputs), BATCH_SIZE)
    batches = [collated(inputs[start : start + BATCH_SIZE], case) for start in starts]
    with (
        warnings.catch_warnings(record=True) as heard,
        contextlib.redirect_stderr(io.StringIO()) as printed,
    ):
        warnings.simplefilter("always")
        try:
            found = collect_activations(model, batches, layers=["auto", *case.inner], **options)
        except ValueError as error:
            return Verdict(0, [], [], "", str(error))
    said = [str(each.message) for each in heard if each.category is GMMMIWarning]
    alone = [oracle(model, each, list(found.layers), case) for each in inputs]
    wrong = [
        name
        for name, rows in found.layers.items()
        if not _is_right(rows, [each[name] for each in alone])
    ]
    lines = [line for line in printed.getvalue().splitlines() if line.startswith("mi:")]
    return Verdict(len(found.layers) - len(wrong), wrong, said, lines[0])


def _is_right(rows: np.ndarray, choices: list[list[Tensor]]) -> bool:
    for own in zip(*choices, strict=True):
        if len(own) == len(rows) and {len(each) for each in own} == {rows.shape[1]}:
            expected = torch.stack(own).numpy()
            if np.abs(rows - expected).max() <= TOLERANCE * np.abs(expected).max():
                return True
    return False
