"""What the first batch settles for all others, and the set-ups that it shows cannot work."""

from collections.abc import Mapping
from dataclasses import dataclass

from ...columns.conditions import check_among
from ...columns.limits import check_pairs, check_width, most_latents
from ...errors import InputError
from ..labels.factor_table import NamedFactors
from ..labels.factors import FactorLayout
from ..options import NOTHING_TO_ESTIMATE, RowOptions
from .batch_rows import BatchRows, Grouping
from .layer_rows import OWN, LayerRows


@dataclass(frozen=True)
class Layout:
    """What every batch must have."""

    widths: dict[str, int]  # of each layer
    shapes: dict[str, tuple[int, ...]]  # of its first output
    factors: FactorLayout
    factor_names: tuple[str, ...]  # as far as the first batch tells
    grouping: Grouping
    has_examples: bool

    @classmethod
    def of(
        cls,
        layers: Mapping[str, LayerRows],
        batch: BatchRows,
        factors: NamedFactors,
        has_examples: bool,
    ) -> "Layout":
        factors.check()
        widths = {name: layer.taken.n_latents for name, layer in layers.items()}
        shapes = {name: layer.taken.shape for name, layer in layers.items()}
        names = tuple(factors.columns)
        return cls(widths, shapes, batch.layout, names, batch.grouping, has_examples)

    def check_estimable(self, options: RowOptions) -> None:
        for name, width in self.widths.items():
            _check_size(name, width, self.shapes[name], len(self.factor_names), options)
        check_among(list(self.factor_names), options.given)

    def check(self, layers: Mapping[str, LayerRows], batch: BatchRows, has_examples: bool) -> None:
        if layers.keys() != self.widths.keys():
            raise InputError(
                f"A batch has the layers {list(layers)}, but the first had {list(self.widths)}. "
                "All must be alike."
            )
        if has_examples != self.has_examples:
            raise InputError("Some batches have examples and others do not. Pass them with each.")
        if batch.grouping != self.grouping:
            raise InputError("Some batches have groups and others do not. Pass them with each.")
        for name, layer in layers.items():
            if (layer.taken.n_latents, batch.layout) != (self.widths[name], self.factors):
                now, then = (list(each.column_names(None)) for each in (batch.layout, self.factors))
                pool = " For sequences of varying length, pass pooling='mean'."
                raise InputError(
                    f"{_in(name)}A batch has {layer.taken.n_latents} latents and the factors "
                    f"{now}, but the first had {self.widths[name]} and {then}. All must be alike."
                    + pool
                    * (len(layer.taken.shape) > 2)
                )


def _check_size(
    name: str, n_latents: int, shape: tuple[int, ...], n_factors: int, options: RowOptions
) -> None:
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
