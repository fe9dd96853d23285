"""The options that say where in the model and in a batch things are."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from torch import nn

from ..errors import InputError
from .labels.examples import Examples, check_examples
from .labels.factor_search import Factors, check_factors
from .labels.group_source import Groups, check_groups
from .latents.encoder import Encode, check_encode
from .layout.masks import MaskOption, check_mask


@dataclass(frozen=True)
class Picks:
    encode: Encode
    factors: Factors
    groups: Groups
    examples: Examples
    mask: MaskOption = None
    forward: Callable[[Any, Any], Any] | None = None

    def __post_init__(self) -> None:
        check_encode(self.encode)
        check_factors(self.factors)
        check_groups(self.groups)
        check_examples(self.examples)
        check_mask(self.mask)
        is_function = callable(self.forward) and not isinstance(self.forward, nn.Module)
        if not (self.forward is None or is_function):
            raise InputError("forward must be a function of the model and a batch.")
