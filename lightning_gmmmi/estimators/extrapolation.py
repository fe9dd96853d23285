"""What ever finer bins would still find, from the last three resolutions (Richardson 1911)."""

import numpy as np

from ..mixture.gaussians import TINY
from ..sampling.error_budget import Amount, ErrorBudget

# From one halving to the next, gains shrink by 1/4 on a smooth slope, where the loss goes with the
# square of a bin's width. At a sharp edge it is 1/2, or somewhat more while bins are still coarse.
# Needed by test_a_board_is_extrapolated_and_a_triangle_is_not_overrated.
SMOOTH, ROUGH = 1 / 4, 2 / 3


def beyond_finest(
    coarsest: Amount, coarser: Amount, finest: Amount, noise: Amount
) -> tuple[Amount, ErrorBudget]:
    """What to add to `finest`, and its error. `noise` is the standard error of `finest`.

    If the last two halvings gained L, and gains go on shrinking by the ratio r, the rest is
    R = L r² / (1 - r²). Gains shrink faster as bins get finer, so only r R is added, as the test
    above needs. Its error is R / 2r: half of the rest that one more rough halving would imply.
    """
    lately = np.maximum(0.0, finest - coarsest)
    lately *= lately**2 / (lately**2 + noise**2 + TINY)  # the part of it that is signal
    # Where noise hides how fast the gains shrink, they are taken to shrink slowly.
    last = finest - coarser + 2 * noise * ROUGH
    before = np.maximum(0, coarser - coarsest) + 2 * noise
    ratio = np.clip(last / (before + TINY), SMOOTH, ROUGH)
    rest = lately * ratio**2 / (1 - ratio**2)
    return rest * ratio, ErrorBudget(resolution=rest / ratio / 2)
