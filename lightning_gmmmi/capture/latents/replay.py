"""The latents of later batches: heard in the user's own pass, and computed from there as it did."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.distributions import Distribution

from ..layout.pooling import WIDEST_FLATTENED
from ..tracing.graph import Value, downstream, upstream
from ..tracing.operators import JOINING, NORMAL_DRAWS, RESHAPING, SLICING
from ..tracing.recipe import Recipe
from ..tracing.resizing import Resizing
from .code import Code
from .outputs import Output
from .posterior import DEVIATION
from .sample_axes import RowForm

# The deviation is (z at this noise - z at none) / this. At 1, a small one would lose its digits.
LARGE_NOISE = 1024.0
SHIFTS = {"add", "sub", "rsub", "neg"}
SCALINGS = {"mul", "div", "addcmul"}


class NonGaussian(Distribution):
    """A posterior that is known only by the steps that sample it."""

    def __init__(self, centre: Tensor, draw: Callable[[], Tensor]) -> None:
        super().__init__(centre.shape, validate_args=False)
        self._centre, self._draw = centre, draw

    @property
    def mean(self) -> Tensor:
        """With each draw held at its centre."""
        return self._centre

    def sample(self, sample_shape: Any = ()) -> Tensor:
        draws = torch.stack([self._draw() for _ in range(math.prod(sample_shape))])
        return draws.reshape(*sample_shape, *self.batch_shape)


class Replay:
    def __init__(self, code: Code, may_average: bool) -> None:
        """If a wide map would be averaged, a quantised one is read as its code numbers."""
        flow = code.flow
        self.code, self._n_rows = code, code.n_rows
        is_wide = sum(each.size for each in code.groups) > self._n_rows * WIDEST_FLATTENED
        self.takes_numbers = code.is_quantised and is_wide and may_average
        self._groups = list(code.quantisers) if self.takes_numbers else code.groups
        self._is_gaussian = _is_gaussian(code)
        self.recipe = Recipe(flow.graph, self._groups, code.draws)
        self.resizing = Resizing(self._n_rows, may_be_folded=code.is_quantised)
        self._forms: list[RowForm] | None = None

    @property
    def doubts(self) -> list[str]:
        return [form.doubt for form in self._forms or () if form.doubt]

    def output(self, leaves: Mapping[Value, Tensor], n_inputs: int) -> Output:
        parts = list(self.resizing.parts(leaves, n_inputs))

        def run(noise: float | None) -> Tensor:
            return torch.cat([self._rows(part, noise) for part in parts])[:n_inputs]

        centre = run(0.0)
        if not self.recipe.draws:
            return Output(centre)
        if not self._is_gaussian:
            return Output(NonGaussian(centre, partial(run, None)))
        deviation = (run(LARGE_NOISE) - centre).abs() / LARGE_NOISE
        return Output(centre, "", deviation, DEVIATION)

    def _rows(self, leaves: Mapping[Value, Tensor], noise: float | None) -> Tensor:
        groups = self.recipe.run(leaves, noise)
        if self._forms is None:
            self._forms = list(map(self._form_of, self._groups, groups))
        rows = [form.rows(group) for form, group in zip(self._forms, groups, strict=True)]
        if len(rows) == 1 and rows[0].ndim > 1 and not self.takes_numbers:
            return rows[0]
        return torch.cat([each.reshape(len(each), -1) for each in rows], 1)

    def _form_of(self, group: Value, centre: Tensor) -> RowForm:
        is_stacked = any(_stacks_batches(value, self._n_rows) for value in upstream([group]))
        is_drawn = bool(self.code.flow.draws_of(group))
        is_sure = self.takes_numbers and not is_stacked  # a quantiser folds a map's positions
        return RowForm.of(centre, self._n_rows, is_drawn, is_stacked, is_sure)


def _stacks_batches(value: Value, n_inputs: int) -> bool:
    if value.name not in ("cat", "repeat") or not value.of_inputs:
        return False
    return value.shape[0] > n_inputs and value.parents[0].shape[:1] == (n_inputs,)


def _is_gaussian(code: Code) -> bool:
    """Whether each latent is mean + deviation * noise, with a normal noise of its own."""
    draws = code.draws
    noisy = downstream(draws) & upstream(code.groups)
    is_normal = all(draw.name in NORMAL_DRAWS and noisy.isdisjoint(draw.parents) for draw in draws)
    return is_normal and all(_is_linear(value, noisy) for value in noisy - draws)


def _is_linear(value: Value, noisy: set[Value]) -> bool:
    operands: Sequence[Value] = [parent for parent in value.parents if parent in noisy]
    if value.name in JOINING:
        return len(set(operands)) == len(operands)
    if len(operands) != 1 or value.size > operands[0].size or not value.dtype.is_floating_point:
        return False
    if value.name == "div":
        return value.step is not None and value.step.args[0] is operands[0]
    return value.name in SHIFTS | SCALINGS | RESHAPING | SLICING
