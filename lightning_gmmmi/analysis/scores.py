"""Disentanglement scores, each computed on the matrix and again on each bootstrap replicate."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import entr

from ..array_types import Floats
from ..columns.inputs import as_array
from ..config import UNITS_PER_NAT
from ..errors import InputError
from ..results.estimate import Estimate, Flag, MIEstimate, bits_to_flags, flags_to_bits, half_width
from ..results.matrix_values import replicates_of
from ..results.mi_matrix import MIMatrix
from ..results.replicates import pairs_of
from ..sampling.error_budget import NOTEWORTHY
from ..significance import FALSE_ALARM_RATE

Mask = NDArray[np.bool_]

# Of an entry's error bar, the share that is taken as common to all entries, and never averages out.
# Needed by test_many_independent_units_invent_no_redundancy.
SHARED_ERROR = 0.15
TINY = 1e-12
# In nat. A ratio of entries counts in full once it rests on ten times what is just noteworthy.
ENOUGH_HELD = 10 * NOTEWORTHY


@dataclass(frozen=True)
class _Information:
    """R versions of a matrix, in nat."""

    raw: Floats  # (R, D, K)
    share: Floats  # (R, D, K): I / H, or 1 - exp(-2 I) for a continuous factor
    worth: Floats  # (R, K): H, or 1 for a continuous factor
    alive: Mask  # (R, D): latents whose entries are more than noise


def _gap(values: Floats, axis: int) -> Floats:
    """The largest value along `axis`, less the second largest."""
    ordered = np.sort(np.moveaxis(values, axis, -1))
    return ordered[..., -1] - ordered[..., -2]


def _mig(information: _Information) -> Floats:
    """(R,) the mean over factors of the gap between the latents' shares (Chen et al. 2018)."""
    return _gap(information.share, 1).mean(1)


def _mig_sup(information: _Information) -> Floats:
    """(R,) the mean over latents of the gap between the factors' shares (Li et al. 2020)."""
    return _gap(information.share, 2).mean(1)


def _modularity(information: _Information) -> Floats:
    """(R,) the mean over latents of 1 - (Σ I² - max I²) / (K - 1) max I² (Ridgeway and Mozer)."""
    squares = information.raw**2
    top = squares.max(2)
    stray = (squares.sum(2) - top) / ((squares.shape[2] - 1) * top.clip(TINY**2))
    return np.where(information.alive & (top > 0), 1 - stray, 0.0).mean(1)


def _dcimig(information: _Information) -> Floats:
    """(R,) Σ_k of the largest gap of a latent whose best factor is k, over Σ H.

    Sepliarskaia et al. 2019.
    """
    held = information.share * information.worth[:, None]
    is_best = held.argmax(2)[..., None] == np.arange(held.shape[2])
    credited = (is_best * _gap(held, 2)[..., None]).max(1)
    return credited.sum(1) / information.worth.sum(1)


def _concentration(raw: Floats, axis: int) -> Floats:
    """(R,) 1 - the normalised entropy of MI along `axis`, averaged with the weights Σ MI.

    Eastwood and Williams 2018, with MI in place of a regressor's importances.
    """
    totals = raw.sum(axis, keepdims=True)
    focus = 1 - entr(raw / totals.clip(TINY)).sum(axis) / math.log(raw.shape[axis])
    return (focus * totals.squeeze(axis)).sum(1) / raw.sum((1, 2)).clip(TINY)


def _peakedness(information: _Information, axis: int) -> Floats:
    """(R,) max / sum of live latents' shares along `axis`, scaled to [0, 1] (Hsu et al. 2023)."""
    live = information.alive & (information.share.sum(2) > 0)
    share = information.share * live[..., None]
    totals, n_live = share.sum(axis), live.sum(1, keepdims=True)
    count = np.maximum(n_live, 1) if axis == 1 else np.array(share.shape[2])
    ratio = share.max(axis) / totals.clip(TINY)
    scaled = np.where(count > 1, (ratio - 1 / count) / (1 - 1 / count).clip(TINY), 1.0)
    n_averaged = share.shape[2] if axis == 1 else n_live[:, 0].clip(1)
    return (scaled * (totals > 0)).sum(1) / n_averaged


def _support(information: _Information, n_factors: int) -> Floats:
    """(R,) from 0 to 1: how far this many factors are held at all, each by its best latent.

    Ratios are the same at any scale, so without it a model that has learned next to nothing, or
    one factor and nothing to mix it up with, would get the top score.
    """
    enough = np.minimum(ENOUGH_HELD, information.worth / 2)
    return np.sort(information.raw.max(1) / enough)[:, -n_factors].clip(max=1)


# The scores that are ratios, with the factors that must be held for them to mean anything.
RATIOS = {"modularity": 2, "disentanglement": 2, "infom": 2, "completeness": 1, "infoc": 1}
# Each score, with the fewest latents and factors for which it is defined.
FACTOR_SCORES: dict[str, tuple[Callable[[_Information], Floats], int, int]] = {
    "mig": (_mig, 2, 1),
    "mig_sup": (_mig_sup, 1, 2),
    "modularity": (_modularity, 1, 2),
    "dcimig": (_dcimig, 1, 2),
    "disentanglement": (lambda information: _concentration(information.raw, 2), 1, 2),
    "completeness": (lambda information: _concentration(information.raw, 1), 2, 1),
    "infom": (lambda information: _peakedness(information, 2), 1, 2),
    "infoc": (lambda information: _peakedness(information, 1), 2, 1),
}
REDUNDANCY = "latent_latent_mean"
INFORMATIVENESS, TOTAL_CORRELATION = "informativeness", "total_correlation"
SCORE_NAMES = (*FACTOR_SCORES, REDUNDANCY, INFORMATIVENESS, TOTAL_CORRELATION)


def defined_scores(n_latents: int, n_factors: int, latent_latent: bool = True) -> list[str]:
    names = [
        name
        for name, (_, latents, factors) in FACTOR_SCORES.items()
        if n_latents >= latents and n_factors >= factors
    ]
    return [*names, REDUNDANCY] if n_latents > 1 and latent_latent else names


def compute_scores(
    *matrices: Any, entropy: Sequence[float | None] | None = None
) -> dict[str, Estimate]:
    """Score how well single latents match single factors. docs/results.md has the formulas.

    Args:
        matrices: A latent-factor `MIMatrix` gives mig, mig_sup, modularity, dcimig,
            disentanglement, completeness, infom and infoc, and a latent-latent one gives
            latent_latent_mean. A plain (latents, factors) array, in nat, gets no error bars.
        entropy: For a plain array, each factor's entropy, or None for a continuous factor (the
            default).

    Returns:
        The scores by name. One that is not defined, such as a gap among one latent, is left out.

    Example:
        >>> compute_scores([[0.5, 0.0], [0.25, 1.0]], entropy=[1.0, 1.0])["mig"].mean
        0.625
    """
    scores: dict[str, Estimate] = {}
    for matrix in matrices:
        if not isinstance(matrix, MIMatrix):
            scores |= _score_array(matrix, entropy)
        elif entropy is not None:
            raise InputError("An MIMatrix knows its factors' entropy; leave entropy= out.")
        else:
            found = _score_redundancy(matrix) if matrix.symmetric else _score_matrix(matrix)
            flags, rows = _flags(matrix), matrix._rows
            scores |= {name: replace(each, flags=flags, _rows=rows) for name, each in found.items()}
    return scores


def whole_layer_scores(
    matrix: MIMatrix | None, joint: Mapping[str, MIEstimate], total: MIEstimate | None
) -> dict[str, Estimate]:
    scores: dict[str, Estimate] = {}
    if matrix is not None and joint:
        versions = np.array([[each.mean, *each.samples] for each in joint.values()]).T
        entropies = np.vstack([matrix.entropy, matrix.entropy_samples.T])
        if (known := np.isfinite(versions[0]) & (entropies[0] != 0)).any():
            unit = UNITS_PER_NAT[matrix.unit]
            shares = _shares(versions[:, None, known] / unit, entropies[:, known] / unit)
            score = _summarise(shares.mean((1, 2)), ceiling=1.0)
            flags = _flags(matrix)
            if any("lower_bound" in each.flags for each in joint.values()):
                flags += ("lower_bound",)
            scores[INFORMATIVENESS] = replace(score, flags=flags)
    return scores if total is None else scores | {TOTAL_CORRELATION: total}


def _all_are_rough(matrix: MIMatrix) -> bool:
    return bool((matrix.flag_bits & flags_to_bits(["few_samples", "failed"])).all())


def _flags(matrix: MIMatrix) -> tuple[Flag, ...]:
    """Those that are about the rows as a whole, and so hold for each score."""
    found = bits_to_flags(np.bitwise_or.reduce(matrix.flag_bits, None))
    flags: dict[Flag, bool] = {
        "few_samples": bool(matrix.n_groups and _all_are_rough(matrix)),
        "dependent_rows": "dependent_rows" in found,
        "confounded": "confounded" in found,
    }
    return tuple(flag for flag, holds in flags.items() if holds)


def _shares(raw: Floats, entropies: Floats) -> Floats:
    """I / H or, where the (R, K) entropies are NaN, 1 - exp(-2 I) (Linfoot 1957); of (R, D, K)."""
    worth = entropies[:, None].clip(TINY)
    return np.where(np.isnan(worth), -np.expm1(-2 * raw), raw / worth).clip(0, 1)


def _score_array(array: Any, entropy: Sequence[float | None] | None) -> dict[str, Estimate]:
    values = as_array(array, "the matrix")
    if values.ndim != 2:
        raise InputError(f"Expected an MIMatrix or a (latents, factors) array, not {values.shape}.")
    entropies = np.array([None] * values.shape[1] if entropy is None else entropy, np.float64)
    if entropies.shape != values.shape[1:]:
        raise InputError(
            f"Expected {values.shape[1]} entropies, one for each factor, not {entropy}."
        )
    return _score(
        values.astype(np.float64).clip(0)[None], entropies[None], np.ones((1, len(values)), bool)
    )


def _score_matrix(matrix: MIMatrix) -> dict[str, Estimate]:
    """A latent or factor none of whose entries is significant counts as 0.

    Half of the replicates keep it, so the error bar includes the uncertainty of dropping it.
    """
    sure = matrix.significant(1 - FALSE_ALARM_RATE / matrix.shape[1])
    versions = np.concatenate([matrix.mean[None], np.moveaxis(np.asarray(matrix.samples), 2, 0)])
    versions[::2] *= np.outer(sure.any(1), sure.any(0))
    alive = np.tile(sure.any(1), (len(versions), 1))
    alive[1::2] = matrix.significant().any(1)
    entropies = np.vstack([matrix.entropy, matrix.entropy_samples.T])
    unit = UNITS_PER_NAT[matrix.unit]
    return _score(versions / unit, entropies / unit, alive)


def _score(versions: Floats, entropies: Floats, alive: Mask) -> dict[str, Estimate]:
    """The first of the (R, D, K) versions is the estimate; the rest are its replicates."""
    known = np.isfinite(versions[0])
    factors = known.any(0) & (entropies[0] != 0)
    raw = np.nan_to_num(versions[:, known.any(1)][:, :, factors])
    entropies = entropies[:, factors]
    worth = np.nan_to_num(entropies, nan=1.0).clip(TINY)
    information = _Information(raw, _shares(raw, entropies), worth, alive[:, known.any(1)])
    scores = {}
    for name in defined_scores(raw.shape[1], raw.shape[2], latent_latent=False):
        values = FACTOR_SCORES[name][0](information).clip(0, 1)
        support = _support(information, RATIOS[name]) if name in RATIOS else 1
        scores[name] = _summarise(values * support, ceiling=1.0)
    return scores


def _score_redundancy(matrix: MIMatrix) -> dict[str, Estimate]:
    """From the entries before their cut at 0, or noise in many pairs would add up to a value."""
    entries = pairs_of(matrix.shape, symmetric=True)
    pairs = np.flatnonzero(np.isfinite(matrix.mean[entries]))
    if not len(pairs):
        return {}
    replicates, means = replicates_of(matrix), matrix.mean[entries][pairs]
    mean = float(np.where(means > 0, means, replicates.centre[pairs].clip(max=0)).mean())
    samples = replicates.total(pairs) / len(pairs)
    if len(samples):
        noise = np.random.default_rng(0).permutation(np.resize([-1.0, 1.0], len(samples)))
        samples += mean - samples.mean() + noise * SHARED_ERROR * matrix.std[entries][pairs].mean()
        mean *= mean > half_width(samples.std(ddof=1), len(samples), 1 - FALSE_ALARM_RATE)
    score = _summarise(np.append(max(0.0, mean), samples), ceiling=math.inf)
    return {REDUNDANCY: replace(score, samples=samples.clip(0))}


def _summarise(versions: Floats, ceiling: float) -> Estimate:
    """The error bar is the replicates' distance from the estimate, so it takes in their bias."""
    mean, samples = float(versions[0]), versions[1:]
    std = math.sqrt(np.mean((samples - mean) ** 2)) if len(samples) else math.nan
    return Estimate(mean=mean, std=std, samples=samples, ceiling=ceiling)
