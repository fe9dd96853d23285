"""The options that the tracker and the callback share, checked once."""

import re
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from typing import Any, get_args

from ..capture.layer_choice import as_wishes
from ..capture.pooling import PoolingOption
from ..columns.conditions import as_names
from ..columns.inputs import Categorical, check_categorical
from ..columns.limits import FEWEST_ROWS
from ..config import GMMMIConfig, config_or_default, whole_number
from ..errors import InputError
from ..parallel.pool import check_workers
from ..results.given import Given

NOTHING_TO_ESTIMATE = (
    "With no factors, and without the latents among themselves, there is nothing to estimate. Pass "
    "factors=, or latent_latent=True."
)


@dataclass(kw_only=True)
class Options:
    layers: Sequence[str]
    factor_names: Sequence[str] | None
    class_names: Any
    categorical: Categorical
    given: Given
    posterior: str
    pooling: str
    top_k: int | None
    latent_latent: bool | str
    joint: bool
    max_samples: int
    explorer_rows: int
    blocking: bool | str
    n_workers: int | None
    executor: Executor | None
    config: GMMMIConfig
    seed: int
    prefix: str

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        """From the `locals()` of a constructor that has each option among its arguments."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls)})

    def among_latents(self, in_layer: bool) -> bool:
        """Whether the latents with each other are wanted. In layers they must be asked for."""
        return self.latent_latent is True or (self.latent_latent == "auto" and not in_layer)

    def __post_init__(self) -> None:
        self.layers = as_wishes(self.layers)
        self.config = config_or_default(self.config)
        check_categorical(self.categorical)
        self.given = as_names(self.given)
        check_workers(self.n_workers, self.executor, self.config)
        self.top_k = None if self.top_k is None else whole_number("top_k", self.top_k, 1)
        self.max_samples = whole_number("max_samples", self.max_samples, FEWEST_ROWS)
        self.explorer_rows = whole_number("explorer_rows", self.explorer_rows, 0)
        self.seed = whole_number("seed", self.seed, 0)
        if self.posterior not in ("sample", "mean"):
            raise InputError(f"posterior must be 'sample' or 'mean', not {self.posterior!r}.")
        if self.pooling not in (choices := get_args(PoolingOption)):
            raise InputError(f"pooling must be one of {choices}, not {self.pooling!r}.")
        if not isinstance(self.joint, bool):
            raise InputError(f"joint must be True or False, not {self.joint!r}.")
        for name in ("latent_latent", "blocking"):
            if not isinstance(value := getattr(self, name), bool) and value != "auto":
                raise InputError(f"{name} must be 'auto', True or False, not {value!r}.")
        if not isinstance(self.prefix, str) or not re.fullmatch(r"[\w-]+", self.prefix, re.ASCII):
            raise InputError(
                "prefix may hold only letters, digits, _ and -, such as 'mi_ema', not "
                f"{self.prefix!r}."
            )
