"""Kinds of torch operators, by the names that they have below autograd."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .graph import Value

# With weights as one operand, these mix the other's numbers.
MIXING = {
    *("mm", "addmm", "bmm", "baddbmm", "mv", "addmv", "trilinear", "convolution"),
    *("embedding", "embedding_bag", "embedding_bag_forward_only", "index_select", "gather"),
    *("index", "mkldnn_rnn_layer", "cudnn_rnn", "miopen_rnn", "lstm_mps"),
    *("transformer_encoder_layer_fwd", "native_multi_head_attention"),
}
RESHAPING = {
    *("view", "unsafe_view", "reshape_alias", "permute", "transpose", "t", "squeeze"),
    *("unsqueeze", "clone", "to_copy", "copy", "alias", "detach"),
}
SLICING = {"slice", "select", "split", "split_with_sizes", "unsafe_split", "unbind"}
JOINING = {"cat", "stack", "overlaid"}
ROUNDING = {"round", "floor", "ceil", "trunc", "sign", "sgn", "heaviside", "floor_divide"}

NORMAL_DRAWS = {"randn", "randn_like", "normal"}
DISCRETE_DRAWS = {
    *("bernoulli", "multinomial", "poisson", "binomial", "geometric"),
    *("randperm", "randint", "randint_like", "random", "native_dropout"),
}
DRAWS = {
    *(*NORMAL_DRAWS, *DISCRETE_DRAWS, "rand", "rand_like", "uniform", "exponential"),
    *("cauchy", "log_normal", "standard_gamma", "sample_dirichlet"),
}
_FILLING = {"copy", "fill", "zero", *DRAWS}


def ignores_first_argument(function: Any, name: str) -> bool:
    """Whether only its shape counts, as in `randn_like(mean)` or `std.clone().normal_()`."""
    is_in_place = function.__name__.partition(".")[0].endswith("_")
    return name.endswith("_like") or name.startswith("new_") or (is_in_place and name in _FILLING)


def is_discrete(value: Value) -> bool:
    """Whether it is a step function of real numbers: rounding, a comparison, an argmax."""
    if value.name in ROUNDING or value.name in DISCRETE_DRAWS:
        return True
    is_whole = not (value.dtype.is_floating_point or value.dtype.is_complex)
    return is_whole and any(parent.dtype.is_floating_point for parent in value.parents)


def is_times_zero(value: Value) -> bool:
    factors = value.step.args if value.step and value.name == "mul" else ()
    return any(isinstance(factor, int | float) and factor == 0 for factor in factors)


class Geometry(NamedTuple):
    """Which numbers of its storage a tensor shows."""

    size: tuple[int, ...]
    stride: tuple[int, ...]
    offset: int


def overlaid(
    n_numbers: int, geometries: Sequence[Sequence[Any]], parts: Sequence[Tensor]
) -> Tensor:
    """A view of a storage into which parts were written. The last geometry is the view's."""
    storage = parts[0].new_zeros(n_numbers)
    for geometry, part in zip(geometries, parts, strict=False):
        torch.as_strided(storage, *geometry).copy_(part)
    return torch.as_strided(storage, *geometries[-1])
