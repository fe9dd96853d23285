"""Whether what a name suggests is what the experiment found."""

from enum import Enum, auto
from typing import Any

import numpy as np
import torch
from torch.distributions import Distribution

from ...columns.inputs import as_array
from ...errors import InputError
from ..tracing.nested import tensors_in
from .outputs import OF_CALLBACK, Output
from .posterior import LOG_VARIANCE, Posterior, posterior_of

# As a share of the values' size. One formula in two orders differs by a few roundings.
ROUNDINGS, LEAST_TOLERANCE = 4, 1e-3


class Verdict(Enum):
    AGREES = auto()
    NEVER_SAMPLED = auto()  # the decoder gets the guess's mean, and no draw was seen
    DIFFERS = auto()


def verdict_on(guessed: Output, found: Output, is_quantised: bool) -> Verdict:
    if is_quantised:
        # Real numbers from the guess may carry the rounding error of a straight-through estimator.
        are_numbers = guessed.has_whole_type and guessed.shape[0] == found.shape[0]
        return Verdict.AGREES if are_numbers else Verdict.DIFFERS
    try:
        own, true = _posterior(guessed), _posterior(found)
    except InputError:
        return Verdict.DIFFERS
    tolerance = _tolerance(found)
    if not _are_close(own.mean, true.mean, tolerance):
        return Verdict.DIFFERS
    if true.is_point:
        return Verdict.AGREES if own.is_point else Verdict.NEVER_SAMPLED
    if own.scale is not None and true.scale is not None:
        is_same = np.allclose(own.scale.ravel(), true.scale.ravel(), tolerance, 0, equal_nan=True)
    else:
        is_same = own.distribution is not None and true.distribution is not None
    return Verdict.AGREES if is_same else Verdict.DIFFERS


def is_pair(guessed: Output | None) -> bool:
    """Whether it is two tensors without names, taken for a mean and a spread."""
    return guessed is not None and guessed.spread is not None and not guessed.spread_kind


def is_unclear(encoded: Any, guessed: Output | None) -> bool:
    """Whether it has several tensors, and no names that say what they are."""
    return is_pair(guessed) or (guessed is None and len(tensors_in(encoded)) > 1)


def is_among(found: Output, encoded: Any) -> bool:
    """Whether the encoder gave the latents, or their mean, among other things."""
    mean, tolerance = _posterior(found).mean, _tolerance(found)
    given = (as_array(each, "latents") for each in tensors_in(encoded))
    return any(_are_close(each, mean, tolerance) for each in given)


def _posterior(output: Output) -> Posterior:
    return posterior_of(output, output.spread_kind or LOG_VARIANCE, 0, OF_CALLBACK)


def _tolerance(found: Output) -> float:
    values = found.values.mean if isinstance(found.values, Distribution) else found.values
    precision = torch.finfo(values.dtype).eps if values.is_floating_point() else 0.0
    return max(ROUNDINGS * precision, LEAST_TOLERANCE)


def _are_close(own: np.ndarray, true: np.ndarray, tolerance: float) -> bool:
    if own.size != true.size:
        return False
    size = np.abs(true[np.isfinite(true)]).max(initial=0)
    return bool(np.allclose(own.ravel(), true.ravel(), 0, tolerance * size, equal_nan=True))
