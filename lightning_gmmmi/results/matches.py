"""The latents of one model, each with its partner in another."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from ..drawing.text_tables import Rows, as_html, as_text
from .estimate import VALUE_COLUMNS, MIEstimate, estimate_text, value_cells
from .mi_matrix import MIMatrix

if TYPE_CHECKING:
    from pandas import DataFrame


class Matches(Mapping[str, str | None]):
    """What `match_latents` gives. `matches["z0"]` names its partner, or is None.

    Attributes:
        matrix: The MI of each latent of the first model with each of the second.
    """

    def __init__(self, partners: Mapping[str, str], matrix: MIMatrix) -> None:
        self._partners = {name: partners.get(name) for name in matrix.latent_names}
        self.matrix = matrix

    def __getitem__(self, latent: str) -> str | None:
        return self._partners[latent]

    def __iter__(self) -> Iterator[str]:
        return iter(self._partners)

    def __len__(self) -> int:
        return len(self._partners)

    def _estimate(self, latent: str) -> MIEstimate | None:
        return None if (other := self[latent]) is None else self.matrix[latent, other]

    def to_frame(self, level: float = 0.95) -> "DataFrame":
        """A row for each latent of the first model: latent, other, mean, std, low, high, flags.

        Where it has no partner, `other` and the numbers are missing.
        """
        from pandas import DataFrame

        rows = []
        for latent, other in self.items():
            mi = self._estimate(latent)
            numbers = value_cells(mi, level) if mi else [math.nan] * len(VALUE_COLUMNS)
            rows.append((latent, other, *numbers, " ".join(mi.flags) if mi else ""))
        return DataFrame(rows, columns=["latent", "other", *VALUE_COLUMNS, "flags"])

    def _rows(self) -> Rows:
        body = [
            [latent, "none" if other is None else other, estimate_text(self._estimate(latent))]
            for latent, other in self.items()
        ]
        return [["latent", "other", f"MI ({self.matrix.unit})"], *body]

    def __repr__(self) -> str:
        return as_text(self._rows())

    def _repr_html_(self) -> str:
        return as_html(self._rows(), "Each latent and its partner")
