"""The rows of one evaluation, from its first batch to a snapshot."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch.distributed

from ..analysis.inputs import categorical_wishes, most_informative, resolve_names
from ..analysis.limits import check_pairs, check_width, most_latents
from ..analysis.matrix import as_factors
from ..errors import InputError
from ..estimator.rows import FEWEST_ROWS
from ..results.evaluation import Occasion, Snapshot
from ..results.variables import Variables
from .factors import FactorColumns
from .options import NOTHING_TO_ESTIMATE, Options
from .posterior import posterior_of
from .row_sample import Positions, RowSample, Table, by_column, compact


class UnusableRowsError(Exception):
    """These rows give nothing to estimate from. The next ones may."""


@dataclass(frozen=True)
class Layout:
    """What every batch must have."""

    n_latents: int
    factor_names: tuple[str, ...]


class HeldOutRows:
    """`across_ranks` says that every rank has one, and that all take their snapshot together."""

    def __init__(self, options: Options, positions: Positions, across_ranks: bool) -> None:
        self._options, self._positions, self._across_ranks = options, positions, across_ranks
        self._sample = RowSample(options.max_samples, options.seed)
        self._first_means = np.empty(0)
        self.layout: Layout | None = None  # known after the first batch
        self.failure: str | None = None  # why these rows are not to be used

    @property
    def batch_seed(self) -> int:
        """For whatever is random in the next batch: the same at each evaluation."""
        return hash((self._options.seed, self._positions.first, self._positions.seen)) % 2**62

    def add(self, output: Any, factors: FactorColumns) -> None:
        """An encoder's output for one batch, with that batch's factors."""
        options, seed = self._options, self.batch_seed + 1
        posterior = posterior_of(output, seed)
        self._check(posterior.mean.shape, factors)
        if not self._positions.seen:
            self._first_means = posterior.mean
        positions = self._positions.take(len(posterior.mean))
        sampled = options.posterior == "sample"
        latents = posterior.draw(options.seed, positions, seed) if sampled else posterior.mean
        real = positions < self._positions.end
        means = posterior.mean[real, : None if options.top_k else 0]  # they choose the top latents
        kept = positions[real], compact(means), compact(latents[real])
        self._sample.add([*kept, *(column[real] for column in factors.values)])

    def _check(self, shape: tuple[int, ...], factors: FactorColumns) -> None:
        options, n_factors = self._options, len(factors.values)
        if n_factors and len(factors.values[0]) != shape[0]:
            raise InputError(
                f"A batch gave {shape[0]} rows of latents but {len(factors.values[0])} rows of "
                "factors. Check the encoder and the factors: each must give one row for each input."
            )
        names = resolve_names(
            n_factors, options.factor_names or None, factors.names, "f", "factors"
        )
        layout = Layout(shape[1], names)
        if self.layout is None:
            n_kept = min(shape[1], options.top_k or shape[1])
            check_width(n_kept, shape, "latents", most_latents(options.config))
            check_pairs(n_kept, n_factors, options.config)
            if options.latent_latent:
                check_pairs(n_kept, None, options.config)
            elif not n_factors:
                raise InputError(NOTHING_TO_ESTIMATE)
            if n_factors:
                categorical_wishes(options.categorical, names)
            self.layout = layout
        elif layout != self.layout:
            raise InputError(
                f"A batch has {shape[1]} latents and the factors {list(names)}, but the first had "
                f"{self.layout.n_latents} and {list(self.layout.factor_names)}. All must be alike."
            )

    def snapshot(self, occasion: Occasion) -> Snapshot:
        """All ranks get the same snapshot, or the same error."""
        options, table = self._options, self._gathered()
        n_rows = len(table[0]) if table else 0
        if n_rows < FEWEST_ROWS or self.layout is None:
            raise UnusableRowsError(
                f"there are {n_rows} held-out rows, and {FEWEST_ROWS} are needed"
            )
        _, means, rows, *columns = table
        names = tuple(f"z{index}" for index in range(self.layout.n_latents))
        latents = Variables(by_column(rows), names, (False,) * len(names))
        if not any(np.isfinite(latents.column(i)).sum() >= FEWEST_ROWS for i in range(len(names))):
            raise UnusableRowsError("the latents are NaN or infinite; the model may have diverged")
        if options.top_k:
            latents = latents.take(most_informative(by_column(means), options.top_k))
        named = dict(zip(self.layout.factor_names, columns, strict=True))
        return Snapshot(
            occasion=occasion,
            latents=latents,
            factors=as_factors(named, None, options.categorical, options.config) if named else None,
            latent_latent=options.latent_latent,
        )

    def _gathered(self) -> Table:
        parts: list[Any] = [(self.failure, self.layout, self._first_means, self._sample.table())]
        if self._across_ranks:
            own, parts = parts[0], [None] * torch.distributed.get_world_size()
            torch.distributed.all_gather_object(parts, own)
        merged = RowSample(self._options.max_samples, self._options.seed)
        seen: list[np.ndarray] = []
        for failure, layout, first_means, table in parts:
            if failure:
                raise UnusableRowsError(failure)
            # Without a distributed sampler, each rank may have seen the very same rows.
            if table and not any(_same_batch(first_means, other) for other in seen):
                seen.append(first_means)
                merged.add(table)
                self.layout = layout
        return merged.table()


def _same_batch(a: np.ndarray, b: np.ndarray) -> bool:
    """A batch whose rows are all alike, as a collapsed model's are, proves nothing."""
    alike = a.shape == b.shape and np.allclose(a, b, rtol=1e-3, atol=0, equal_nan=True)
    return alike and (len(a) == 1 or not np.allclose(a, a[0], rtol=1e-3, atol=0))
