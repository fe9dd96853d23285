"""The check of the models of w: what does the same estimator find where there is nothing?

It pairs each row's x with the y of its nearest neighbour in w. Those are different rows, so they
share nothing but the effect of w that both models left behind. The idea is that of Runge's (2018)
local permutations.
"""

from dataclasses import replace

import numpy as np

from ...array_types import Indices
from ...results.estimate import flags_to_bits
from ...sampling.design import SamplingDesign
from ...sampling.error_budget import ErrorBudget
from ...significance import critical_z, negligible_nats
from ..interface import RawEstimates


def partners(neighbours: Indices) -> Indices:
    """(N,) one of each row's (N, k) neighbours, or -1. None is taken twice, like a copied row."""
    chosen = np.full(len(neighbours), -1)
    for wanted in neighbours.T:
        asking = np.flatnonzero((chosen < 0) & ~np.isin(wanted, chosen))
        granted = asking[np.unique(wanted[asking], return_index=True)[1]]
        chosen[granted] = wanted[granted]
    return chosen


def checked(found: RawEstimates, control: RawEstimates, design: SamplingDesign) -> RawEstimates:
    """`found` as a lower bound, with an error for the MI c of the `control`, or a flag.

    A weak MI is half a squared correlation. So a false correlation that is worth c moves an MI of
    I by up to c + 2 √(c I). It is taken with the part of c that exceeds its own error, and that
    error counts too: the check cannot rule out anything smaller.
    """
    sampling = control.replicates.std(1) if design.n_bootstrap else 1 / design.n_groups
    noise = np.nan_to_num(np.hypot(sampling, replace(control.errors, resolution=0.0).total))
    false = np.nan_to_num(control.mean - noise).clip(0)
    error = ErrorBudget(
        confounding=np.hypot(noise, false + 2 * np.sqrt(false * found.mean.clip(0)))
    )
    matters = control.mean > np.maximum(
        critical_z(len(noise)) * noise, negligible_nats(design.n_groups)
    )
    bits = (
        found.flag_bits | flags_to_bits(["lower_bound"]) | matters * flags_to_bits(["confounded"])
    )
    return replace(found, errors=found.errors + error, flag_bits=bits.astype(np.uint32))
