"""The MI of two columns of classes, from their table of counts.

With ψ in place of log, counting is unbiased but for cells so unlikely that a class's n rows can
miss them. A cell of chance p leaves a tail of about p E₁(n p) (Zhang 2012). That tail is taken from
a model of how the rows of the table differ: an even background, plus a Dirichlet part.
"""

import math
from functools import cache, lru_cache

import numpy as np
from scipy.special import betainc, digamma, exp1, expit, softmax

from ..array_types import Floats, Indices
from ..sampling.error_budget import is_underfit
from .pointwise import PointwiseMI

WELL_SEEN = 4  # rows in a cell
BACKGROUNDS = np.array([0, 0.005, 0.02, 0.05, 0.1, 0.17, 0.27, 0.4, 0.6, 0.8])[:, None]
CONCENTRATIONS = np.exp(np.arange(-4, 14.1, 0.4))
_LOGITS = np.arange(-12.0, 7.6, 0.375)
# Cells are taken together if their sizes and shares round alike, in steps of the logarithm.
SIZE_STEP, SHARE_STEP = 0.15, 0.15
MOST_HITS = 10  # a fuller cell counts as one of this many, from a smaller class
MODEL_DOUBT = 0.2  # of the tail, as far as it rests on dependence


def pointwise_mi_of_table(a: Indices, b: Indices) -> PointwiseMI:
    many, few = (a, b) if a.max() >= b.max() else (b, a)
    sizes, totals, n_rows = np.bincount(many), np.bincount(few), len(a)
    cells, cell_of_row, counts = _occupied(many * len(totals) + few, len(sizes) * len(totals))
    rows, columns = np.divmod(cells, len(totals))
    log_shares = digamma(totals) - digamma(n_rows)
    by_cell = digamma(counts) - digamma(sizes)[rows] - log_shares[columns]
    tail = systematic = 0.0
    n_faint = len(sizes) * len(totals) - (counts >= WELL_SEEN).sum()
    if n_faint > 0.2 * math.sqrt(n_rows):  # each holds at most 0.26 / N
        tail, systematic = _tail(sizes, totals, rows, columns, counts)
    pointwise = by_cell[cell_of_row] - tail / n_rows
    rests_on_model = is_underfit(systematic / n_rows, pointwise.std() / math.sqrt(n_rows))
    return PointwiseMI(
        pointwise, systematic / n_rows, flags=("few_samples",) if rests_on_model else ()
    )


def _occupied(keys: Indices, n_keys: int) -> tuple[Indices, Indices, Indices]:
    if n_keys > 4 * len(keys):
        return np.unique(keys, return_inverse=True, return_counts=True)
    counts = np.bincount(keys)
    return np.flatnonzero(counts), (np.cumsum(counts > 0) - 1)[keys], counts[counts > 0]


def _tail(
    sizes: Indices, totals: Indices, rows: Indices, columns: Indices, counts: Indices
) -> tuple[float, float]:
    """The tail of all cells, times N: its mean over the model's parameters, and its systematic."""
    kinds = np.round(np.log(totals / totals.sum()) / SHARE_STEP).clip(max=-1).astype(np.intp)
    distinct, size_of_row, n_with_size = np.unique(
        _rounded(sizes), return_inverse=True, return_counts=True
    )
    hits = counts.clip(max=MOST_HITS)
    keys = _rounded(sizes[rows] * hits / counts) * (MOST_HITS + 1) + hits
    evidence, tails = np.zeros((2, len(BACKGROUNDS), len(CONCENTRATIONS)))
    for kind, n_columns in zip(*np.unique(kinds, return_counts=True), strict=True):
        own = kinds[columns] == kind
        n_empty = n_with_size * n_columns - np.bincount(size_of_row[rows[own]], None, len(distinct))
        filled, n_filled = np.unique(keys[own], return_counts=True)
        cells = np.append(distinct * (MOST_HITS + 1), filled).tolist()
        terms = np.stack([_cell(int(kind), *divmod(key, MOST_HITS + 1)) for key in cells], -1)
        own_evidence, own_tails, alone = terms @ np.append(n_empty, n_filled)
        # A row that is alone in its cell is scored against ψ, not log, of its column's total.
        total = totals[kinds == kind].mean()
        own_tails += alone * (math.log(total) - digamma(total))
        evidence, tails = evidence + own_evidence, tails + own_tails
    weights = softmax(evidence)
    tail = float((weights * tails).sum())
    from_dependence = min(tail, abs(tail - tails[-1, -1]))
    spread = math.sqrt((weights * (tails - tail) ** 2).sum())
    return tail, math.hypot(spread, MODEL_DOUBT * from_dependence)


def _rounded(sizes: Floats | Indices) -> Indices:
    coarse = np.exp(np.round(np.log(sizes) / SIZE_STEP) * SIZE_STEP)
    return np.where(sizes > 2 * MOST_HITS, coarse, sizes).round().astype(np.intp)


@lru_cache(maxsize=2**13)
def _cell(kind: int, size: int, hits: int) -> Floats:
    """(3, backgrounds, concentrations): the count's log chance, its tail, and its lone rows."""
    posteriors, prior = _prior(kind)
    log_missing = np.log1p(-posteriors)
    log_odds = hits * np.log(posteriors) + (size - hits) * log_missing
    top = log_odds.max(1, keepdims=True)
    odds = np.exp((log_odds - top).clip(-200))
    total = odds @ prior
    return np.stack([np.log(total) + top, *(odds * _tails(kind, size)) @ prior / total])


@lru_cache(maxsize=2**11)
def _tails(kind: int, size: int) -> Floats:
    posteriors, _ = _prior(kind)
    rate = (-np.exp(digamma(size)) * np.log1p(-posteriors)).clip(max=30)
    return size * posteriors * np.stack([exp1(rate), np.exp(-rate)])


@cache
def _prior(kind: int) -> tuple[Floats, Floats]:
    """A grid of a cell's posteriors for each background, and its weights for each concentration."""
    share = math.exp(kind * SHARE_STEP)
    logits = _LOGITS + math.log(share / (1 - share))
    edges = expit((logits[1:] + logits[:-1]) / 2)[:, None]
    below = betainc(CONCENTRATIONS * share, CONCENTRATIONS * (1 - share), edges)
    weights = np.diff(below, axis=0, prepend=0, append=1).clip(1e-100)
    return BACKGROUNDS * share + (1 - BACKGROUNDS) * expit(logits), weights
