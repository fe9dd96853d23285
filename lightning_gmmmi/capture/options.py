"""The options that say how batches become rows, checked once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, get_args

from ..columns.inputs import Categorical, check_categorical
from ..columns.limits import FEWEST_ROWS
from ..columns.markers import Missing, check_missing
from ..config import GMMMIConfig, true_or_false, whole_number
from ..errors import InputError
from ..results.given import Given
from .layout.pooling import PoolingName, PoolingOption

NOTHING_TO_ESTIMATE = (
    "With no factors, and without the latents among themselves, there is nothing to estimate. Pass "
    "factors=, or latent_latent=True."
)


@dataclass(kw_only=True)
class RowOptions:
    layers: Sequence[str]
    factor_names: Sequence[str] | None
    class_names: Any
    categorical: Categorical
    missing: Missing
    given: Given
    posterior: str
    pooling: PoolingOption
    top_k: int | None
    latent_latent: bool | str
    joint: bool
    max_samples: int
    explorer_rows: int
    config: GMMMIConfig
    seed: int
    prefix: str

    def among_latents(self, in_layer: bool) -> bool:
        """Whether the latents with each other are wanted. In layers they must be asked for."""
        return self.latent_latent is True or (self.latent_latent == "auto" and not in_layer)

    def __post_init__(self) -> None:
        check_categorical(self.categorical)
        check_missing(self.missing)
        self.top_k = None if self.top_k is None else whole_number("top_k", self.top_k, 1)
        self.max_samples = whole_number("max_samples", self.max_samples, FEWEST_ROWS)
        self.explorer_rows = whole_number("explorer_rows", self.explorer_rows, 0)
        self.seed = whole_number("seed", self.seed, 0)
        if self.posterior not in ("sample", "mean"):
            raise InputError(f"posterior must be 'sample' or 'mean', not {self.posterior!r}.")
        if not callable(self.pooling) and self.pooling not in (choices := get_args(PoolingName)):
            raise InputError(
                f"pooling must be one of {choices}, or a function of tokens and their mask, not "
                f"{self.pooling!r}."
            )
        true_or_false("joint", self.joint)
        check_switch("latent_latent", self.latent_latent)


def check_switch(name: str, value: Any) -> None:
    if not isinstance(value, bool) and value != "auto":
        raise InputError(f"{name} must be 'auto', True or False, not {value!r}.")
