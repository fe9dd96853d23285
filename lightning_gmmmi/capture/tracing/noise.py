"""A random operator's result, with its noise held still."""

from typing import Any

import torch
from torch import Tensor

from .graph import name_of
from .operators import NORMAL_DRAWS


def held_at(noise: float, function: Any, args: Any, kwargs: dict[str, Any]) -> Any:
    """mean + std * noise for a normal draw. For others their mean, or their likeliest class."""
    drawn, name = function(*args, **kwargs), name_of(function)
    names = [argument.name for argument in function._schema.arguments]
    given = dict(zip(names, args, strict=False)) | kwargs
    if name == "native_dropout":
        return given["input"], torch.ones_like(drawn[1])
    if name in NORMAL_DRAWS:
        centre = given.get("mean", 0.0) + given.get("std", 1.0) * noise
    elif (centre := _centre(name, given)) is None:
        return drawn
    return (torch.zeros_like(drawn) + centre).to(drawn.dtype)


def _centre(name: str, given: dict[str, Any]) -> Tensor | float | None:
    if name in ("rand", "rand_like", "uniform"):
        return float(given.get("from", 0.0) + given.get("to", 1.0)) / 2
    if name == "exponential":
        return 1 / float(given.get("lambd", 1.0))
    if name == "bernoulli" and "p" in given:
        return given["p"]
    if name not in ("bernoulli", "poisson", "standard_gamma", "sample_dirichlet", "multinomial"):
        return None
    parameter: Tensor = given["self"]
    if name == "sample_dirichlet":
        return parameter / parameter.sum(-1, keepdim=True)
    return parameter.argmax(-1, keepdim=True) if name == "multinomial" else parameter
