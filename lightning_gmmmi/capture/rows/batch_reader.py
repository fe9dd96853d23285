"""From each batch's output and factors to rows, read as the first batch of the pass was."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from torch.distributions import Distribution

from ...columns.group_ids import checked_ids, group_keys, id_array
from ...columns.inputs import as_array
from ...columns.limits import most_factors
from ...errors import InputError
from ..labels.factor_search import unreadable
from ..labels.factors import FactorArrays, FactorLayout, factor_columns
from ..latents.outputs import Output, Remedies
from ..latents.posterior import Posterior, kind_of_spread, posterior_of
from ..layout import axes
from ..layout.pooling import Pooling, Rows, choose_pooling
from ..options import RowOptions

# What says which rows belong together. "none" is the user's word that they are independent.
Grouping = Literal["ids", "inputs", "none", "unknown"]
POOLED_CODES = (
    "The latents are whole numbers, and are pooled as you asked. If they are codes, their mean or "
    "maximum says nothing: leave pooling= out. If they are amounts, hand them over as real numbers."
)


@dataclass(frozen=True)
class Batch:
    """What a loop hands over. The origins are words for the user."""

    output: Output
    factors: FactorArrays
    mask: np.ndarray | None  # (B, T): the real tokens
    latents_origin: str
    factors_origin: str
    remedies: Remedies
    groups: Any = None  # ids; False for independent rows; None to group tokens by their input
    groups_origin: str = ""
    input_shape: tuple[int, ...] = ()


@dataclass(frozen=True)
class BatchRows:
    posterior: Posterior
    rows: Rows
    columns: list[np.ndarray]
    layout: FactorLayout
    group_keys: np.ndarray | None  # for each row, if the batch has ids


class BatchReader:
    def __init__(self, first: Batch, options: RowOptions, is_own: bool) -> None:
        """A model's own latents may be codes even as real numbers; a layer's only by their type."""
        shapes = [each.shape for each in first.factors.values]
        sizes = axes.batch_sizes(first.output, first.mask, shapes)
        self._batch_axis = axes.batch_axis(first.output, sizes, first.input_shape, first.remedies)
        self._options, first = options, self.arranged(first)
        self.is_quantised = first.output.is_quantised
        self._pooling, of_units = self._choose_pooling(first)
        of_codes = None
        if self._pooling.how in ("mean", "max") and _are_codes(first.output, is_own):
            if options.pooling == "auto":
                self._pooling = Pooling()
            elif first.output.has_whole_type:
                of_codes = POOLED_CODES
        own_pooling = options.pooling == "auto" and self._pooling.how != "each"
        self._takes_pooled = own_pooling and first.output.pooled is not None
        if self._takes_pooled:
            self._pooling = Pooling()
        self._spread_kind, of_spread = kind_of_spread(self._chosen(first), first.remedies)
        is_guessed = options.pooling == "auto" and self._pooling.how == "mean"
        warnings = self._batch_axis.doubt, of_units if is_guessed else None, of_spread, of_codes
        self.warnings = list(filter(None, warnings))

    def _choose_pooling(self, first: Batch) -> tuple[Pooling, str | None]:
        options, output = self._options, first.output
        if len(output.shape) < 3:
            return Pooling(), None
        units = axes.unit_axis(output, first.mask, first.remedies)
        # A name for each column says that they are not the labels of tokens.
        n_named = len(options.factor_names or ())
        shapes = [each.shape for each in first.factors.values]
        pooling = choose_pooling(
            options.pooling,
            output.shape,
            units.index,
            output.are_tokens,
            first.mask,
            [shape for shape in shapes if n_named < 2 or shape[1:] != (n_named,)],
            may_be_wide=bool(options.top_k or options.config.max_columns),
        )
        return pooling, units.doubt

    def arranged(self, batch: Batch) -> Batch:
        """With the batch as its first axis, and its sequences padded. The rest expects that."""
        output, mask, labels = batch.output, batch.mask, batch.factors.values
        if self._batch_axis.index:
            output = axes.with_batch_first(output)
            mask, *labels = (axes.like_batch_first(each, output.shape) for each in (mask, *labels))
        if output.lengths is not None:
            padded = batch.input_shape if mask is None else mask.shape
            is_of_batch = padded[:1] == output.shape[:1]
            output, mask = axes.padded_to(output, padded[1:2] if is_of_batch else ())
        return replace(
            batch, output=output, mask=mask, factors=batch.factors._replace(values=labels)
        )

    def _chosen(self, batch: Batch) -> Output:
        return (self._takes_pooled and batch.output.pooled) or batch.output

    def read(self, batch: Batch, batch_seed: int) -> BatchRows:
        output, factors = self._chosen(batch), batch.factors
        for values in factors.values:
            if values.shape[:1] != output.shape[:1]:
                raise InputError(
                    f"A batch gave {output.shape[0]} rows of latents but "
                    f"{len(np.atleast_1d(values))} rows of factors. Check the encoder and the "
                    "factors: each must give one row for each input."
                )
        rows = Rows(self._pooling, output.shape, batch.mask, factors.values)
        by_row = factors._replace(values=list(map(rows.of_factor, factors.values)))
        try:
            columns, layout = factor_columns(by_row, most_factors(self._options.config))
        except InputError as error:
            raise unreadable(error) from error
        posterior = posterior_of(output, self._spread_kind, batch_seed, batch.remedies)
        return BatchRows(posterior, rows, columns, layout, self._group_keys(batch, rows))

    def grouping(self, batch: Batch) -> Grouping:
        if batch.groups is None:
            return "inputs" if self._pooling.how == "each" else "unknown"
        return "none" if batch.groups is False else "ids"

    def _group_keys(self, batch: Batch, rows: Rows) -> np.ndarray | None:
        if self.grouping(batch) != "ids":
            return None
        ids, shape = id_array(batch.groups), self.shape(batch)
        if self._pooling.how != "each" or ids.shape != self._pooling.grid(shape):
            ids = checked_ids(ids, shape[0])
        return group_keys(rows.of_factor(ids))

    def describe(self, batch: Batch) -> list[str]:
        """Phrases: the origin of the latents, and what is done to them."""
        output = self._chosen(batch)
        sampled = "sampled" if self._options.posterior == "sample" else "its mean taken"
        treatment = "as they are"
        if isinstance(output.values, Distribution):
            treatment = f"a {type(output.values).__name__} distribution, {sampled}"
        elif output.spread is not None:
            treatment = f"read as (mean, {self._spread_kind}), {sampled}"
        path = output.path.rpartition(".")[0] if output.spread_kind else output.path
        origin = f"{batch.latents_origin}, its output{path}" if path else batch.latents_origin
        phrases = [origin, treatment, self._pooling.describe(output.shape)]
        phrases += ["with the batch from axis 1" * self._batch_axis.index, batch.output.check]
        return list(filter(None, phrases))

    def shape(self, batch: Batch) -> tuple[int, ...]:
        return self._chosen(batch).shape


def _are_codes(output: Output, may_be_real: bool) -> bool:
    if output.has_whole_type or not may_be_real:
        return output.has_whole_type
    if isinstance(output.values, Distribution) or output.spread is not None:
        return False
    values = as_array(output.values, "latents")
    return bool(np.ptp(values) > 0 and np.array_equal(values, values.round()))
