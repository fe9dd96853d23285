"""One pass over held-out batches, from the first batch to a snapshot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch.distributed

from ..analysis.inputs import (
    Categorical,
    categorical_wishes,
    most_informative,
    resolve_names,
)
from ..analysis.limits import check_pairs, check_width, most_factors, most_latents
from ..analysis.matrix import as_factors
from ..config import GMMMIConfig
from ..errors import InputError
from ..estimator.rows import FEWEST_ROWS
from ..results.evaluation import Occasion, Snapshot
from ..results.variables import Variables, densely
from ..tracking.borrowed_state import borrowed_randomness, evaluating
from ..tracking.encoder import Encoder, LatentsNotFoundError
from ..tracking.factors import Factors, factor_columns
from ..tracking.options import NOTHING_TO_ESTIMATE
from ..tracking.posterior import posterior_of
from ..tracking.row_sample import Positions, RowSample, Table, by_column, compact

MEANS_COMPARED = 256


@dataclass(frozen=True)
class Recipe:
    """The callback's options that say what to collect."""

    factors: Factors
    factor_names: Sequence[str] | None
    categorical: Categorical
    posterior: str
    top_k: int | None
    latent_latent: bool
    max_samples: int
    config: GMMMIConfig
    seed: int


class UnusableRowsError(Exception):
    """This pass gave nothing to estimate from. The next one may."""


class Collection:
    def __init__(self, recipe: Recipe, encoder: Encoder, trainer: Any, loader: Any) -> None:
        self.recipe, self.encoder, self.trainer = recipe, encoder, trainer
        self.positions = Positions.of(loader)
        self.sample = RowSample(recipe.max_samples, recipe.seed)
        self.factor_names: tuple[str, ...] = ()
        self.n_latents = 0  # known after the first batch
        self.failure: str | None = None

    def add(self, batch: Any, module_has_run: bool) -> None:
        recipe, module = self.recipe, self.trainer.lightning_module
        seed = hash((recipe.seed, self.positions.first, self.positions.seen)) % 2**63
        with borrowed_randomness(seed, module.device), evaluating(module):
            try:
                with self.trainer.precision_plugin.forward_context():
                    output = self.encoder(batch, module_has_run)
            except InputError:
                raise
            except Exception as error:
                raise LatentsNotFoundError(f"Encoding a batch failed with {error!r}.") from error
            posterior = posterior_of(output)
            n_rows, n_latents = posterior.mean.shape
            self.n_latents = min(n_latents, recipe.top_k or n_latents)
            check_width(
                self.n_latents, posterior.mean.shape, "latents", most_latents(recipe.config)
            )
            positions = self.positions.take(n_rows)
            sampled = recipe.posterior == "sample"
            latents = posterior.draw(recipe.seed, positions) if sampled else posterior.mean
            columns, own_names = factor_columns(recipe.factors, batch, most_factors(recipe.config))
        if columns and len(columns[0]) != n_rows:
            raise InputError(
                f"A batch gave {n_rows} rows of latents but {len(columns[0])} rows of factors. "
                "Check encode= and factors=: each must give one row for each input."
            )
        self._check_matrices(len(columns))
        if columns or recipe.factor_names:
            self.factor_names = resolve_names(
                len(columns), recipe.factor_names, own_names, "f", "factors"
            )
            categorical_wishes(recipe.categorical, self.factor_names)
        real = positions < self.positions.end
        # The means choose the top latents, and tell whether two ranks saw the same rows.
        means = posterior.mean if recipe.top_k else posterior.mean[:, :MEANS_COMPARED]
        kept = positions[real], compact(means[real]), compact(latents[real])
        self.sample.add([*kept, *(column[real] for column in columns)])

    def _check_matrices(self, n_factors: int) -> None:
        check_pairs(self.n_latents, n_factors, self.recipe.config)
        if self.recipe.latent_latent:
            check_pairs(self.n_latents, None, self.recipe.config)
        elif not n_factors and self.recipe.factors is not False:
            raise InputError(NOTHING_TO_ESTIMATE)

    def add_from(self, loader: Any, only_first: bool) -> None:
        """Iterate a loader that Lightning does not know of, moving batches as Lightning would."""
        trainer, module = self.trainer, self.trainer.lightning_module
        with borrowed_randomness(self.recipe.seed, module.device, loader), evaluating(module):
            for batch in loader:
                batch = trainer.precision_plugin.convert_input(batch)
                batch = module._on_before_batch_transfer(batch, dataloader_idx=0)
                self.add(trainer.strategy.batch_to_device(batch, dataloader_idx=0), False)
                if only_first:
                    break

    def snapshot(self, occasion: Occasion) -> Snapshot:
        """All ranks call this together, and all get the same snapshot or the same error."""
        recipe = self.recipe
        table = self._gathered()
        n_rows = len(table[0]) if table else 0
        if n_rows < FEWEST_ROWS:
            raise UnusableRowsError(
                f"there are {n_rows} held-out rows, and {FEWEST_ROWS} are needed"
            )
        _, means, latents, *columns = table
        values = by_column(latents)
        everything = Variables(values, _names(values.shape[0]), (False,) * values.shape[0])
        counts = (np.isfinite(everything.column(i)).sum() for i in range(len(everything)))
        if not any(count >= FEWEST_ROWS for count in counts):
            raise UnusableRowsError("the latents are NaN or infinite; the model may have diverged")
        if recipe.top_k:
            everything = everything.take(most_informative(by_column(means), recipe.top_k))
        named = dict(zip(self.factor_names, columns, strict=True))
        return Snapshot(
            occasion=occasion,
            latents=everything,
            latent_latent=recipe.latent_latent,
            factors=as_factors(named, None, recipe.categorical, recipe.config) if named else None,
        )

    def _gathered(self) -> Table:
        parts: list[Any] = [(self.failure, self.factor_names, self.sample.table())]
        if self.trainer.world_size > 1:
            own, parts = parts[0], [None] * self.trainer.world_size
            torch.distributed.all_gather_object(parts, own)
        merged = RowSample(self.recipe.max_samples, self.recipe.seed)
        seen: list[Table] = []
        for failure, factor_names, table in parts:
            if failure:
                raise UnusableRowsError(failure)
            # Without a distributed sampler, each rank may have seen the very same rows.
            if table and not any(_same_rows(table, other) for other in seen):
                seen.append(table)
                merged.add(table)
                self.factor_names = factor_names
        return merged.table()


def _names(n_latents: int) -> tuple[str, ...]:
    return tuple(f"z{index}" for index in range(n_latents))


def _same_rows(a: Table, b: Table) -> bool:
    if not np.array_equal(a[0], b[0]):
        return False
    first, second = (densely(table[1][:, :MEANS_COMPARED]) for table in (a, b))
    return np.allclose(first, second, rtol=1e-3, atol=0, equal_nan=True)
