"""One run of a model for an experiment, and what it has shown of a layer so far."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.distributions import Distribution

from ..latents.outputs import Output
from ..tracing.nested import tensors_in
from .input_axis import Finding
from .inputs import Inputs
from .layer_layout import LayerLayout, MisfitError


class Heard(NamedTuple):
    outputs: Mapping[str, Output]
    has_failed: bool  # what ran before the error may still be of use


Probe = Callable[[Any], Heard]  # runs a batch, always with the same random numbers


def numbers_of(output: Output) -> Tensor | None:
    """Real numbers of the output's shape, to compare. None if it has none that are plain."""
    values = output.values
    if isinstance(values, Distribution):
        fitting = (each for each in tensors_in(values) if each.shape == output.shape)
        values = next(fitting, None)
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        values = torch.tensor(values, device="cpu")
    if not isinstance(values, Tensor) or values.layout != torch.strided or values.is_complex():
        return None
    return values if values.element_size() > 2 and values.is_floating_point() else values.float()


@dataclass
class Specimen:
    """A layer whose axis of inputs is known.

    Attributes:
        output: On the first batch of the experiment, whose input 0 is the short one.
        traced_units: Its axes of units, if operations with weights have shown them.
    """

    layout: LayerLayout
    finding: Finding
    output: Output
    traced_units: tuple[int, ...] | None

    def numbers_in(self, heard: Heard, name: str, inputs: Inputs) -> Tensor | None:
        """With the inputs on axis 0. None if that run gave nothing that fits."""
        if name not in heard.outputs:
            return None
        try:
            return numbers_of(self.layout.to_front(heard.outputs[name], inputs)[0])
        except MisfitError:
            return None

    def position_axes(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(axis for axis in range(1, len(shape)) if axis not in self.layout.unit_axes)
