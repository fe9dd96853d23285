"""Total correlation, kept from falling below what the pairs of latents show."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from ..estimators.dispatch import at_least
from ..results.estimate import MIEstimate
from ..results.mi_matrix import MIMatrix
from ..significance import FALSE_ALARM_RATE


def at_least_tree(total: MIEstimate, pairs: MIMatrix) -> MIEstimate:
    """It is no less than the sum of MI along any tree of the latents (Chow and Liu 1968).

    Single pairs are counted, so they show codes and fine structure that a mixture misses.
    """
    if (width := pairs.shape[0]) <= 2:
        return total
    sure = np.triu(pairs.significant(1 - FALSE_ALARM_RATE / width**2), 1)
    tree = minimum_spanning_tree(np.where(sure, -pairs.mean, 0))
    edges = [pairs[int(i), int(j)] for i, j in zip(*tree.nonzero(), strict=True)]
    if not edges:
        return total
    samples = np.sum([edge.samples for edge in edges], 0)
    std = float(samples.std(ddof=1)) if len(samples) else np.nan
    mean = sum(edge.mean for edge in edges)
    return at_least(total, replace(total, mean=mean, std=std, samples=samples, n_components=0))
