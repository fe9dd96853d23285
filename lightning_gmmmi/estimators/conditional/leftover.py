"""The check of the models of w: is x's residual also alike to the y of its neighbours in w?

Different rows share nothing but the effect of w that both models left behind. Let C hold the mean
products of the features of u and v in the same row, and C' those of u and of the neighbours' v.
If the finding is false, C' points the way of C. The test is of t = ⟨C', C⟩ / ‖C‖, which is a mean
over the rows.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from ...array_types import Floats, Indices
from ...columns.column import Column
from ...columns.transforms import standardized
from ...mixture.gaussians import TINY
from ...results.estimate import flags_to_bits
from ...sampling.design import SamplingDesign
from ...sampling.error_budget import Amount, ErrorBudget, dominates
from ...significance import critical_z
from ..interface import RawEstimates
from .confounders import Confounders, indicators

MOST_CLASSES = 32  # bounds time
# Neighbours are not in the same place, so they show only part of what is left: about 1 / 2d for d
# given numbers. Needed by test_an_effect_that_no_model_can_follow_is_flagged.
SCALE_FOR_EACH_NUMBER, MOST_SCALE = 2, 10
N_ESTIMATES = 10  # a flag must be rare over the estimates of one study


@dataclass(frozen=True)
class Leftover:
    """(P,) each."""

    seen: Floats  # t
    error: Floats  # its standard error
    own: Floats  # ‖C‖

    @classmethod
    def of(cls, of_u: Floats, of_v: Floats, nearby: Floats, design: SamplingDesign) -> "Leftover":
        """From (P, p, N) features of each u, and (N, q) those of v and their neighbours' means."""
        stacked, shape = of_u.reshape(-1, len(of_v)), (*of_u.shape[:2], -1)
        products = (stacked @ of_v.astype(of_u.dtype)).reshape(shape) / len(of_v)
        own = np.linalg.norm(products, axis=(1, 2))
        directions = (products / (own[:, None, None] + TINY)).reshape(len(stacked), -1)
        along = (directions @ nearby.astype(of_u.dtype).T).reshape(shape)
        terms = np.einsum("ipn,ipn->in", of_u, along)
        errors = design.groups.standard_errors(terms)
        return cls(terms.mean(1).astype(float), errors, own.astype(float))


def features(column: Column) -> Floats:
    """(N, p) standardised: the indicators of classes, or a normal score and its size."""
    if column.categorical:
        return standardized(indicators(column.levels.of_row, MOST_CLASSES))
    return standardized(np.c_[column.normal_scores, abs(column.normal_scores)])


def averaging(neighbours: Indices, w: Confounders) -> csr_array:
    """(N, N) from each row's (N, k) neighbours: their mean, scaled up for their distance.

    The j-th nearest has the weight 1 / j, so that both fine and coarse effects show.
    """
    n_rows, count = neighbours.shape
    weights = 1 / np.arange(1, count + 1)
    weights *= np.clip(SCALE_FOR_EACH_NUMBER * w.n_bent, 1, MOST_SCALE) / weights.sum()
    starts = np.arange(n_rows + 1) * count
    return csr_array((np.tile(weights, n_rows), neighbours.ravel(), starts), (n_rows, n_rows))


def checked(
    found: RawEstimates,
    leftover: Leftover,
    is_additive: bool | np.ndarray,
    model_error: Amount,
    n_latents: int = 1,
) -> RawEstimates:
    """`found` as a lower bound, with an error and a flag for what w may have left in it.

    A weak MI goes with the square of a correlation. So if the share s of C is false, the share
    1 - (1 - s)² of the MI is, and half of that is the error. It sets in as the test nears its
    limit. Where a network was needed, an effect just too weak for the test is likely as well.

    No neighbour shows what too few rows or groups leave unlearned. If that is the share e of both
    residuals, a correlation ρ between them may be (ρ - e) / (1 - e) in truth. Where the MI that
    this would take away outweighs the sampling error, the middle of that range is taken.
    """
    mean, z = found.mean.clip(0), leftover.seen / (leftover.error + TINY)
    limit = critical_z(N_ESTIMATES * n_latents)
    share = (leftover.seen / (leftover.own + TINY)).clip(0, 1)
    seen = mean * (1 - (1 - share) ** 2) * (z - limit + 1).clip(0, 1)
    unseen = np.minimum(mean, (limit * leftover.error) ** 2 / 2) * np.logical_not(is_additive)
    rho = ((np.sqrt(-np.expm1(-2 * mean)) - model_error) / (1 - model_error + TINY)).clip(0)
    unlearned = (mean + np.log(1 - rho**2 + TINY) / 2).clip(0, mean)
    errors = found.errors + ErrorBudget(confounding=np.max([seen, unseen, unlearned], 0) / 2)
    sampling = np.sqrt(2 * mean / found.n_used.clip(1))
    if found.replicates.size:
        sampling = np.maximum(sampling, found.replicates.std(1))
    shift = unlearned / 2 * unlearned**2 / (unlearned**2 + sampling**2 + TINY)
    matters = dominates(np.maximum(seen * (z > limit), unlearned) / 2, sampling)
    bits = flags_to_bits(["lower_bound"]) | matters * flags_to_bits(["confounded"])
    return replace(
        found,
        mean=found.mean - shift,
        replicates=found.replicates - shift[:, None].astype(found.replicates.dtype),
        errors=errors,
        flag_bits=(found.flag_bits | bits).astype(np.uint32),
    )
