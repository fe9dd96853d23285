"""From one layer's output on each batch to its rows, read as the first batch of the pass was."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from torch.distributions import Distribution

from ...columns.inputs import as_array
from ..labels.by_position import LabelMap
from ..labels.factors import FactorArrays
from ..latents.outputs import Output, Remedies
from ..latents.posterior import kind_of_spread
from ..layout.arranged import Alignment, Arranged
from ..layout.pooling import PoolingOption, choose_pooling, describe_pooling
from ..options import RowOptions

POOLED_CODES = (
    "The latents are whole numbers, and are pooled as you asked. If they are codes, their mean or "
    "maximum says nothing: leave pooling= out. If they are amounts, hand them over as real numbers."
)


@dataclass(frozen=True)
class Labels:
    """What a batch says of its inputs, for all layers. The origins are words for the user.

    Attributes:
        groups: Ids; False for independent rows; None to group tokens by their input.
        masks: For a factor that has the positions of one of several masks, that mask's name.
        documents: (B, T) numbers of the texts that were packed into each input.
        real_tokens: (B, T) of the inputs, for the examples.
    """

    factors: FactorArrays
    factors_origin: str
    groups: Any = None
    groups_origin: str = ""
    documents: np.ndarray | None = None
    real_tokens: np.ndarray | None = None
    is_of_graphs: bool = False
    masks: Mapping[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Batch:
    """What a loop hands over of one layer."""

    arranged: Arranged
    labels: Labels
    origin: str
    remedies: Remedies

    @property
    def factors(self) -> list[np.ndarray]:
        return list(map(self.arranged.like, self.labels.factors.values))


class BatchReader:
    def __init__(self, first: Batch, options: RowOptions, is_own: bool) -> None:
        """A model's own latents may be codes even as real numbers; a layer's only by their type."""
        self._options, arranged, output = options, first.arranged, first.arranged.output
        self.is_quantised = output.is_quantised
        self.label_maps = [
            self._label_map(each, arranged, first.labels.masks.get(index))
            for index, each in enumerate(first.factors)
        ]
        self.pooling = self._choose_pooling(first, is_own)
        of_codes = None
        if self.pooling in ("mean", "max") and _are_codes(output, is_own):
            if options.pooling == "auto":
                self.pooling = "flatten"
            elif output.has_whole_type:
                of_codes = POOLED_CODES
        is_free = options.pooling == "auto" and self.pooling != "each"
        self._takes_pooled = is_free and output.pooled is not None
        if self._takes_pooled:
            self.pooling = "flatten"
        self.spread_kind, of_spread = kind_of_spread(self.chosen(arranged).output, first.remedies)
        of_units = arranged.doubt if options.pooling == "auto" and self.pooling == "mean" else None
        self.warnings = list(filter(None, (of_units, of_spread, of_codes)))

    @property
    def keeps_codes(self) -> bool:
        """Whether the rows are a quantiser's own values."""
        return self.is_quantised and self.pooling in ("flatten", "each", "first", "last")

    def _label_map(
        self, labels: np.ndarray, arranged: Arranged, mask: str | None
    ) -> LabelMap | None:
        """A name for each column says that they are not the labels of tokens."""
        n_named, pooling = len(self._options.factor_names or ()), self._options.pooling
        if mask is not None and arranged.alignment.mask not in (mask, None):
            return None  # as a decoder's targets are to an encoder of the same length
        if pooling == "each":
            return LabelMap.of(labels, arranged, is_wanted=True)
        if pooling != "auto" or (n_named > 1 and labels.shape[1:] == (n_named,)):
            return None
        is_one_unit = arranged.n_units == 1 and not (arranged.is_folded or arranged.are_tokens)
        return None if is_one_unit else LabelMap.of(labels, arranged, is_wanted=False)

    def _choose_pooling(self, first: Batch, is_own: bool) -> PoolingOption:
        options, arranged = self._options, first.arranged
        if not arranged.grid:
            return "flatten"
        # With nothing to match, an output that has a row for each token keeps those rows.
        is_unmatched = not first.factors and options.among_latents(not is_own)
        by_position = any(self.label_maps) or (arranged.is_folded and is_unmatched)
        may_be_wide = bool(options.top_k or options.config.max_columns)
        return choose_pooling(options.pooling, arranged, by_position, may_be_wide)

    def taken_from(self, output: Output) -> Output:
        """The model's own summary of its tokens, if that is taken in their place."""
        return output.pooled if self._takes_pooled and output.pooled else output

    def chosen(self, arranged: Arranged) -> Arranged:
        """With the part of its output that is taken."""
        summary = self.taken_from(arranged.output)
        if summary is arranged.output:
            return arranged
        unit_axes = tuple(range(1, len(summary.shape)))
        return replace(
            arranged, output=summary, unit_axes=unit_axes, alignment=Alignment(()), phrases=()
        )

    def describe(self, arranged: Arranged, origin: str) -> list[str]:
        """Phrases: the origin of the latents, and what is done to them."""
        output = arranged.output
        sampled = "sampled" if self._options.posterior == "sample" else "its mean taken"
        treatment = "as they are"
        if isinstance(output.values, Distribution):
            treatment = f"a {type(output.values).__name__} distribution, {sampled}"
        elif output.spread is not None:
            treatment = f"read as (mean, {self.spread_kind}), {sampled}"
        path = output.path.rpartition(".")[0] if output.spread_kind else output.path
        origin = f"{origin}, its output{path}" if path else origin
        phrases = [origin, treatment, describe_pooling(self.pooling, arranged)]
        of_layout = arranged.phrases[: 1 if self.pooling == "flatten" else None]
        return list(filter(None, [*phrases, *of_layout, output.check]))


def _are_codes(output: Output, may_be_real: bool) -> bool:
    if output.has_whole_type or not may_be_real:
        return output.has_whole_type
    if isinstance(output.values, Distribution) or output.spread is not None:
        return False
    values = as_array(output.values, "latents")
    return bool(np.ptp(values) > 0 and np.array_equal(values, values.round()))
