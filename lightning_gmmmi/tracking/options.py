"""Checks of the callback's options that need no trainer."""

import re
from collections.abc import Iterator
from typing import Any

import torch

from ..errors import InputError
from .encoder import HOW_TO_ENCODE

NOTHING_TO_ESTIMATE = (
    "With latent_latent=False and no factors there is nothing to estimate. Pass factors=, or leave "
    "latent_latent out."
)


def check_options(
    encode: Any, dataloader: Any, posterior: Any, latent_latent: Any, blocking: Any, prefix: Any
) -> None:
    if isinstance(encode, torch.nn.Module) or not (
        encode is None or callable(encode) or isinstance(encode, str)
    ):
        raise InputError(f"encode cannot be a {type(encode).__name__}. {HOW_TO_ENCODE}")
    if dataloader is not None and (
        isinstance(dataloader, Iterator) or not hasattr(dataloader, "__iter__")
    ):
        raise InputError(
            f"dataloader must give batches afresh each time, as a DataLoader does, which a "
            f"{type(dataloader).__name__} cannot."
        )
    if posterior not in ("sample", "mean"):
        raise InputError(f"posterior must be 'sample' or 'mean', not {posterior!r}.")
    if not isinstance(latent_latent, bool):
        raise InputError(f"latent_latent must be True or False, not {latent_latent!r}.")
    if not isinstance(blocking, bool) and blocking != "auto":
        raise InputError(f"blocking must be 'auto', True or False, not {blocking!r}.")
    if not isinstance(prefix, str) or not re.fullmatch(r"[\w-]+", prefix, re.ASCII):
        raise InputError(
            f"prefix may hold only letters, digits, _ and -, such as 'mi_ema', not {prefix!r}."
        )
