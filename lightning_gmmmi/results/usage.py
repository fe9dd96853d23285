"""Which of a model's latents it makes use of."""

import math
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..config import UNITS_PER_NAT
from ..drawing.text_tables import Rows, as_html, as_text
from ..significance import FALSE_ALARM_RATE
from .estimate import EqualByFields
from .mi_matrix import MIMatrix

if TYPE_CHECKING:
    from pandas import DataFrame

ACTIVE_LATENTS = "active_latents"  # the name under which their number is logged and compared
# Of a latent's variance, the share that its posterior mean must account for. Under a unit prior
# this is the criterion for active units of Burda et al. 2016.
ACTIVE_SHARE = 0.01
ACTIVE_NATS = -math.log1p(-ACTIVE_SHARE) / 2  # the MI with the input that this share means
MOST_LISTED, MOST_NAMED = 64, 16  # in a table, and in a line


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Usage(EqualByFields):
    """Each array has a value for each of the D latents, also for those that `top_k` left out.

    Attributes:
        kl: The mean KL of its posterior from a unit normal, in nat. NaN if that is not Gaussian.
        active: Whether it depends on the input.
        codes: How many different codes it took. 0 if the latents are not codes.
        perplexity: exp(entropy) of its codes: how many would do, if all were used alike.
    """

    kl: NDArray[np.float32]
    active: NDArray[np.bool_]
    codes: NDArray[np.int64]
    perplexity: NDArray[np.float32]

    @property
    def latent_names(self) -> tuple[str, ...]:
        return tuple(f"z{index}" for index in range(len(self.active)))

    @property
    def n_active(self) -> int:
        return int(self.active.sum())

    def to_frame(self) -> "DataFrame":
        """A row for each latent: latent, kl, active, codes, perplexity."""
        from pandas import DataFrame

        return DataFrame({"latent": self.latent_names, **vars(self)})

    def _rows(self) -> Rows:
        columns = {"latent": self.latent_names, "active": np.where(self.active, "yes", "no")}
        if not np.isnan(self.kl).all():
            columns["KL (nat)"] = [f"{each:.3f}" for each in self.kl]
        if self.codes.any():
            columns["codes"] = [str(each) for each in self.codes]
            columns["perplexity"] = [f"{each:.1f}" for each in self.perplexity]
        body = [list(map(str, row)) for row in zip(*columns.values(), strict=True)]
        return [list(columns), *body[:MOST_LISTED]]

    def _title(self) -> str:
        is_cut = len(self.active) > MOST_LISTED
        return _count(self) + f" The first {MOST_LISTED} are listed." * is_cut

    def __repr__(self) -> str:
        return f"{self._title()}\n{as_text(self._rows())}"

    def _repr_html_(self) -> str:
        return as_html(self._rows(), self._title())


def _count(usage: Usage) -> str:
    return f"{usage.n_active:,} of {len(usage.active):,} latents are active."


def usage_text(usage: Usage) -> str:
    """In one line."""
    names = np.array(usage.latent_names)[~usage.active]
    is_listed = usage.n_active and 0 < len(names) <= MOST_NAMED
    return _count(usage) + (f" Inactive: {', '.join(names)}." if is_listed else "")


def inactive_latents(usage: Usage | None) -> frozenset[str]:
    if usage is None:
        return frozenset()
    return frozenset(f"z{index}" for index in np.flatnonzero(~usage.active))


def with_holders(usage: Usage, of_samples: MIMatrix) -> Usage:
    """A sample that surely holds enough of a factor depends on the input, whatever its mean does.

    It may do so by its spread alone, or have tails too heavy for a variance.
    """
    least_held = of_samples.interval(1 - FALSE_ALARM_RATE / of_samples.mean.size)[0]
    holds = (least_held > ACTIVE_NATS * UNITS_PER_NAT[of_samples.unit]).any(1)
    holders = np.array(of_samples.latent_names)[holds]
    return replace(usage, active=usage.active | np.isin(usage.latent_names, holders))


def usage_arrays(usage: Usage | None) -> dict[str, Any]:
    """As it is stored."""
    return {f"usage.{name}": values for name, values in vars(usage).items()} if usage else {}


def usage_in(arrays: dict[str, Any]) -> Usage | None:
    if "usage.active" not in arrays:
        return None
    return Usage(**{field.name: arrays[f"usage.{field.name}"] for field in fields(Usage)})
