"""What the first batch settles for all others, and the set-ups that it shows cannot work."""

from collections.abc import Mapping
from dataclasses import dataclass

from ...columns.conditions import check_among
from ...columns.limits import check_pairs, check_width, most_latents
from ...errors import InputError
from ..labels.factor_table import NamedFactors
from ..labels.factors import FactorLayout
from ..options import NOTHING_TO_ESTIMATE, RowOptions
from .batch_reader import Grouping
from .layer_rows import OWN, LayerRows


@dataclass(frozen=True)
class Layout:
    """What every batch must have."""

    widths: dict[str, int]  # of each layer
    factors: FactorLayout
    factor_names: tuple[str, ...]  # as far as the first batch tells
    grouping: Grouping
    has_examples: bool

    @classmethod
    def of(
        cls,
        layers: Mapping[str, LayerRows],
        factors: NamedFactors,
        has_examples: bool,
        options: RowOptions,
    ) -> "Layout":
        for name, layer in layers.items():
            _check_size(name, layer, len(factors.columns), options)
        factors.check()
        check_among(list(factors.columns), options.given)
        first = next(iter(layers.values()))
        widths = {name: layer.taken.n_latents for name, layer in layers.items()}
        return cls(widths, first.layout, tuple(factors.columns), first.grouping, has_examples)

    def check(self, layers: Mapping[str, LayerRows], has_examples: bool) -> None:
        if layers.keys() != self.widths.keys():
            raise InputError(
                f"A batch has the layers {list(layers)}, but the first had {list(self.widths)}. "
                "All must be alike."
            )
        if has_examples != self.has_examples:
            raise InputError("Some batches have examples and others do not. Pass them with each.")
        for name, layer in layers.items():
            if layer.grouping != self.grouping:
                raise InputError("Some batches have groups and others do not. Pass them with each.")
            if (layer.taken.n_latents, layer.layout) != (self.widths[name], self.factors):
                now, then = (list(each.column_names(None)) for each in (layer.layout, self.factors))
                pool = " For sequences of varying length, pass pooling='mean'."
                raise InputError(
                    f"{_in(name)}A batch has {layer.taken.n_latents} latents and the factors "
                    f"{now}, but the first had {self.widths[name]} and {then}. All must be alike."
                    + pool
                    * (len(layer.taken.shape) > 2)
                )


def check_same_rows(layers: Mapping[str, LayerRows]) -> None:
    (first_name, first), *others = layers.items()
    for name, layer in others:
        if not layer.rows.are_those_of(first.rows):
            raise InputError(
                f"All layers must give the same rows, but {first_name or 'encode'!r}, of shape "
                f"{first.taken.shape}, gives {first.means.shape[0]:,}, and {name!r}, of shape "
                f"{layer.taken.shape}, gives {layer.means.shape[0]:,}. Leave one of them out, or "
                "take a row for each input with pooling='mean'."
            )


def _check_size(name: str, layer: LayerRows, n_factors: int, options: RowOptions) -> None:
    n_latents, shape = layer.taken.n_latents, layer.taken.shape
    n_kept, among = min(n_latents, options.top_k or n_latents), options.among_latents(name != OWN)
    try:
        check_width(n_kept, shape, "latents", most_latents(options.config))
        check_pairs(n_kept, n_factors, options.config)
        if among:
            check_pairs(n_kept, None, options.config)
    except InputError as error:
        pool = " Or average tokens or a feature map, with pooling='mean'." * (len(shape) > 2)
        raise InputError(f"{_in(name)}{error}{pool}") from None
    if not (among or n_factors):
        raise InputError(NOTHING_TO_ESTIMATE)


def _in(name: str) -> str:
    return "" if name == OWN else f"In the layer {name!r}: "
