"""Disentanglement scores, each computed on the matrix and again on each bootstrap replicate."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import entr

from ..array_types import Floats
from ..config import UNITS_PER_NAT
from ..errors import InputError
from ..results.estimate import Estimate
from ..results.mi_matrix import MIMatrix
from .inputs import as_array

# The chance that noise alone makes a dead latent count as alive.
FALSE_ALARM_RATE = 0.01
TINY = 1e-12


@dataclass(frozen=True)
class _Information:
    """R versions of a matrix, in nat."""

    raw: Floats  # (R, D, K)
    share: Floats  # (R, D, K): I / H, or 1 - exp(-2 I) for a continuous factor
    worth: Floats  # (R, K): H, or 1 for a continuous factor


def _gap(values: Floats, axis: int) -> Floats:
    ordered = np.sort(np.moveaxis(values, axis, -1))
    return ordered[..., -1] - ordered[..., -2]


def _mig(information: _Information) -> Floats:
    return _gap(information.share, 1).mean(1)


def _mig_sup(information: _Information) -> Floats:
    return _gap(information.share, 2).mean(1)


def _modularity(information: _Information) -> Floats:
    squares = information.raw**2
    top = squares.max(2)
    stray = (squares.sum(2) - top) / ((squares.shape[2] - 1) * top.clip(TINY**2))
    return np.where(top > 0, 1 - stray, 0.0).mean(1)


def _dcimig(information: _Information) -> Floats:
    held = information.share * information.worth[:, None]
    is_best = held.argmax(2)[..., None] == np.arange(held.shape[2])
    credited = (is_best * _gap(held, 2)[..., None]).max(1)
    return credited.sum(1) / information.worth.sum(1)


def _concentration(raw: Floats, axis: int) -> Floats:
    totals = raw.sum(axis, keepdims=True)
    focus = 1 - entr(raw / totals.clip(TINY)).sum(axis) / math.log(raw.shape[axis])
    return (focus * totals.squeeze(axis)).sum(1) / raw.sum((1, 2)).clip(TINY)


# Each score, with the fewest latents and factors for which it is defined.
FACTOR_SCORES: dict[str, tuple[Callable[[_Information], Floats], int, int]] = {
    "mig": (_mig, 2, 1),
    "mig_sup": (_mig_sup, 1, 2),
    "modularity": (_modularity, 1, 2),
    "dcimig": (_dcimig, 1, 2),
    "disentanglement": (lambda information: _concentration(information.raw, 2), 1, 2),
    "completeness": (lambda information: _concentration(information.raw, 1), 2, 1),
}
REDUNDANCY = "latent_latent_mean"
SCORE_NAMES = (*FACTOR_SCORES, REDUNDANCY)


def defined_scores(n_latents: int, n_factors: int) -> list[str]:
    names = [
        name
        for name, (_, latents, factors) in FACTOR_SCORES.items()
        if n_latents >= latents and n_factors >= factors
    ]
    return [*names, REDUNDANCY] if n_latents > 1 else names


def compute_scores(
    *matrices: Any, entropy: Sequence[float | None] | None = None
) -> dict[str, Estimate]:
    """The scores that the matrices define, by name. An undefined score is left out.

    A latent-factor `MIMatrix` gives mig, mig_sup, modularity, dcimig, disentanglement and
    completeness, and a latent-latent one gives latent_latent_mean. A plain (latents, factors)
    array, in nat, is scored without error bars; `entropy` then gives each factor's entropy, or
    None for a continuous factor (the default).
    """
    scores: dict[str, Estimate] = {}
    for matrix in matrices:
        if not isinstance(matrix, MIMatrix):
            scores |= _score_array(matrix, entropy)
        elif entropy is not None:
            raise InputError("An MIMatrix knows its factors' entropy; leave entropy= out.")
        else:
            scores |= _score_redundancy(matrix) if matrix.symmetric else _score_matrix(matrix)
    return scores


def _score_array(array: Any, entropy: Sequence[float | None] | None) -> dict[str, Estimate]:
    values = as_array(array, "the matrix")
    if values.ndim != 2:
        raise InputError(f"Expected an MIMatrix or a (latents, factors) array, not {values.shape}.")
    entropies = np.array([None] * values.shape[1] if entropy is None else entropy, np.float64)
    if entropies.shape != values.shape[1:]:
        raise InputError(
            f"Expected {values.shape[1]} entropies, one for each factor, not {entropy}."
        )
    return _score(values.astype(np.float64).clip(0)[None], entropies[None])


def _score_matrix(matrix: MIMatrix) -> dict[str, Estimate]:
    sure = matrix.significant(1 - FALSE_ALARM_RATE / matrix.shape[1])
    versions = np.concatenate([matrix.mean[None], matrix.samples.transpose(2, 0, 1)])
    versions *= np.outer(sure.any(1), sure.any(0))  # dead latents, and factors that none holds
    entropies = np.vstack([matrix.entropy, matrix.entropy_samples.T])
    return _score(versions / UNITS_PER_NAT[matrix.unit], entropies / UNITS_PER_NAT[matrix.unit])


def _score(versions: Floats, entropies: Floats) -> dict[str, Estimate]:
    """The first of the (R, D, K) versions is the estimate; the rest are its replicates."""
    known = np.isfinite(versions[0])
    factors = known.any(0) & (entropies[0] != 0)
    raw = np.nan_to_num(versions[:, known.any(1)][:, :, factors])
    entropies = entropies[:, factors]
    worth = np.nan_to_num(entropies, nan=1.0).clip(TINY)
    share = np.where(np.isnan(entropies)[:, None], -np.expm1(-2 * raw), raw / worth[:, None])
    information = _Information(raw, share.clip(0, 1), worth)
    return {
        name: _summarise(FACTOR_SCORES[name][0](information).clip(0, 1), ceiling=1.0)
        for name in defined_scores(*raw.shape[1:])
        if name in FACTOR_SCORES
    }


def _score_redundancy(matrix: MIMatrix) -> dict[str, Estimate]:
    pairs = np.triu(np.isfinite(matrix.mean), 1)
    if not pairs.any():
        return {}
    # Clipping at 0 leaves a little in every independent pair, and many pairs would make it sure.
    counted = pairs & matrix.significant()
    totals = np.append(matrix.mean[counted].sum(), matrix.samples[counted].sum(0, np.float64))
    return {REDUNDANCY: _summarise(totals / pairs.sum(), ceiling=math.inf)}


def _summarise(versions: Floats, ceiling: float) -> Estimate:
    samples = versions[1:]
    std = float(samples.std(ddof=1)) if len(samples) else math.nan
    return Estimate(mean=float(versions[0]), std=std, samples=samples, ceiling=ceiling)
