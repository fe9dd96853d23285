"""The bias of counting rows that come in groups, measured by leaving out whole groups.

An estimate from n rows is too high by about b / n, where b grows with the likeness inside groups.
No formula gives b, but estimates from parts of the rows show it (Quenouille 1956).
"""

from dataclasses import dataclass

import numpy as np

from ..array_types import Floats, Indices
from ..mixture.gaussians import TINY
from ..sampling.error_budget import spread_of_range

GROUPS_IN_BIN = 8  # needed by test_with_no_dependence_few_units_are_significant


@dataclass(frozen=True)
class Jackknife:
    """For estimates of any shape, with the groups dealt out to H parts."""

    bias: Floats  # of the estimate from all rows
    n_parts: int

    @classmethod
    def of(cls, whole: Floats, without: Floats, kept: Floats) -> "Jackknife":
        """The bias is Σ_h k_h (without_h - whole), for parts of any size (Busing et al. 1999).

        Args:
            whole: The estimates from all rows.
            without: (H, ...) those without each part.
            kept: (H, ...) k, the share of the rows that each of those has.
        """
        return cls((kept * (without - whole)).sum(0), len(without))

    def inflation(self, dofs: Floats, n_rows: Floats | int) -> Floats:
        """(depths, P) κ: by what factor nested tables, finest first, are noisier than χ² says.

        2 N times the noise is Σ λ χ²(1), and each λ is 1 for independent rows (Rao and Scott
        1981). The bias gives Σ λ. The λ that one halving adds are taken to be equal, and κ² is
        the mean of λ².
        """
        added, of_groups = (-np.diff(each, axis=0, append=0) for each in (dofs, self.bias))
        squares = (added + 2 * n_rows * of_groups.clip(0)) ** 2 / added.clip(1)
        return np.sqrt(squares[::-1].cumsum(0)[::-1] / (dofs + TINY)).clip(1)

    def error(self, noise: Floats) -> Floats:
        """Of the correction, where the estimate has this noise under independence.

        H parts measure the bias with that noise over √(H - 1). And they leave the part of a
        bias b that does not fall as 1 / n. That is about 2 b² in a table of equal cells, and up to
        b itself in cells of few groups.
        """
        left = 2 * self.bias**2 + spread_of_range(self.bias)
        return np.hypot(noise / np.sqrt(self.n_parts - 1), left)


def has_enough_groups(bins: Indices, groups: Indices) -> bool:
    """Whether the (N,) bins of a column hold enough groups for each part to have some of each.

    A bin of n rows, of which its groups have k each, is worth n² / Σ k² groups.
    """
    cells = groups * (int(bins.max()) + 1) + bins
    is_small = cells.max() < 16 * len(cells)  # then to count is faster than to sort
    shared = np.bincount(cells) if is_small else np.unique(cells, return_counts=True)[1]
    return bool((np.bincount(bins) ** 2).sum() >= GROUPS_IN_BIN * (shared @ shared))


def error_of_unshared(share: Floats, held: Floats) -> Floats:
    """For cells whose rows all lie in one part: no other group confirms what they hold.

    Args:
        share: Of the rows, in such cells. Where it is small, they are the chance gaps of a table
            that is full enough. Where it nears 1, each group has cells to itself.
        held: The part of the estimate, in nat, that those rows make up.
    """
    return np.asarray(share * held.clip(0))
