"""A matrix of MI estimates, and the ways to show it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .given import given_list
from .matrix_grid import as_grid, picture_grid
from .matrix_profile import profile_of
from .matrix_values import MatrixValues
from .replicates import pairs_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MIMatrix(MatrixValues):
    """MI of D latents (rows) with K factors (columns). `matrix["z0", "shape"]` gives one estimate.

    In a `symmetric` matrix the columns are the latents again, and the diagonal is NaN. Replicate b
    of every entry used the same resampled rows, or groups. `n_groups` is None without groups.
    `given` names what the entries are conditioned on; `entropy` is then what that leaves open.
    """

    def to_frame(self, level: float = 0.95) -> "DataFrame":
        """A row for each pair: latent, factor, mean, std, low, high, n_used, flags.

        A symmetric matrix lists each pair once, and calls its second column `other`. One
        that had a first pass has a column `method` too, and a conditional one a column `given`.
        """
        from pandas import DataFrame

        entries = pairs_of(self.shape, self.symmetric)
        low, high = self.interval(level)
        numbers = {
            "mean": self.mean,
            "std": self.std,
            "low": low,
            "high": high,
            "n_used": self.n_used,
        }
        return DataFrame(
            {
                "latent": [self.latent_names[i] for i in entries[0]],
                "other" if self.symmetric else "factor": [self.factor_names[j] for j in entries[1]],
                **{name: array[entries] for name, array in numbers.items()},
                "flags": [" ".join(flags) for flags in self.flags[entries]],
                **({"method": self.method[entries]} if self.first_pass.any() else {}),
                **({"given": given_list(self.given)} if self.given else {}),
            }
        )

    def plot(self, *, axis: Any = None, ax: Any = None) -> "Figure":
        """A heatmap or, along an `axis`, a curve with a 95% band for each latent.

        Args:
            axis: Where each factor lies, such as its radius or wavelength: numbers, or
                {"label": numbers}. With a number for each latent, it draws a curve for each factor.
            ax: Matplotlib axes to draw into. Along an axis, also a list with one for each curve.
        """
        from ..drawing.heatmap import plot_heatmap
        from ..drawing.profile_figure import plot_profile

        if axis is None:
            return plot_heatmap(picture_grid(self), ax)
        return plot_profile(profile_of(self, axis), ax)

    def __repr__(self) -> str:
        return as_grid(self).text()

    def _repr_html_(self) -> str:
        return as_grid(self).html()
