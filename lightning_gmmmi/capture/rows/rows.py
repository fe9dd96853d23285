"""Which rows a batch gives: its inputs, or the positions that all layers and labels share."""

from dataclasses import dataclass

import numpy as np

from ..layout.locality import stretched

PLACES_IN_AN_INPUT = 2**20


@dataclass(frozen=True)
class Rows:
    n_inputs: int
    real: np.ndarray | None = None  # (B, *grid) if the rows are positions: those that are kept

    @property
    def _flat(self) -> np.ndarray:
        assert self.real is not None
        return self.real.reshape(self.n_inputs, -1)

    def places(self) -> list[int] | list[None]:
        """Each row's place among the tokens of its input, if tokens are the rows."""
        if self.real is None:
            return [None] * self.n_inputs
        return list(self._flat.nonzero()[1].tolist())

    def of_inputs(self, values: np.ndarray) -> np.ndarray:
        """One value for each input, repeated for its tokens if they are the rows."""
        return values if self.real is None else np.repeat(values, self._flat.sum(1), 0)

    def of_positions(self, values: np.ndarray) -> np.ndarray:
        """One value for each position, if they are the rows: (B, *grid, ...) to (n, ...)."""
        if self.real is None:
            return values
        return np.asarray(stretched(values, self.real.shape[1:])[self.real])

    def positions(self, of_inputs: np.ndarray) -> np.ndarray:
        """A token's does not depend on how its batch is padded."""
        if self.real is None:
            return of_inputs
        places = self._flat.cumsum(1) - 1
        return np.asarray((of_inputs[:, None] * PLACES_IN_AN_INPUT + places)[self._flat])
