"""How long work will take here and now. No result depends on it.

Work is counted in rounds of one small, fixed task, which is timed on the spot. So a slow or a busy
core lengthens the forecast as it does the work.
"""

import time

import numpy as np

PROBE_SECONDS = 0.1  # many of a scheduler's turns, so that another process on the core shows
SHARE_FOR_PROBE = 0.01  # of the work itself, at most
ROWS_IN_ROUND = 2000

_VALUES = np.random.default_rng(0).random(ROWS_IN_ROUND)


def seconds_for(n_rounds: float) -> float:
    """On one core."""
    _round()  # the first is slow
    start, n_timed, spent = time.perf_counter(), 0, 0.0
    while spent < PROBE_SECONDS and n_timed <= SHARE_FOR_PROBE * n_rounds:
        _round()
        n_timed, spent = n_timed + 1, time.perf_counter() - start
    return n_rounds * spent / n_timed


def _round() -> None:
    """Of the estimators' kind: a sort, a count and a look-up, and then many small steps."""
    bins = _VALUES.argsort() % 64
    densities = np.log(np.bincount(bins, _VALUES))[bins]
    for part in densities.reshape(20, -1):
        np.exp(part - part.max()).sum()
