"""The factors and groups of each batch, found where the first batch of the pass had them."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ...columns.inputs import as_array
from ...errors import OnceWarner
from ..batch_view import BatchView
from ..batches import is_graphs
from ..layout.inputs import Inputs
from ..layout.leaves import key_of
from ..layout.masks import MAIN
from ..picks import Picks
from ..rows.batch_reader import Labels
from .factor_search import FactorSource, find_factors
from .factors import FactorArrays
from .group_source import origin_of
from .shift import LossTargets, are_the_inputs, next_tokens

N_FOR_A_LOSS = 2  # inputs


class LabelReader:
    """`views` gives the items of a batch that are further views of its inputs."""

    def __init__(
        self,
        picks: Picks,
        were_named: bool,
        views: Callable[[BatchView], Collection[int]],
        warn_once: OnceWarner,
    ) -> None:
        self._picks, self._were_named, self._views = picks, were_named, views
        self._warn_once = warn_once
        self._source: FactorSource | None = None
        self._shifted: set[Any] | None = None  # keys of the batch
        self._last: tuple[BatchView, str, FactorArrays] | None = None

    @property
    def is_settled(self) -> bool:
        return self._source is not None

    def end_pass(self) -> None:
        self._source = self._last = None

    def settle(self, view: BatchView, n_rows: int | None) -> None:
        """A key that was only guessed must have `n_rows` labels. None if positions have them."""
        self._source = self._find(view, n_rows)
        if warning := self._source.warning:
            self._warn_once(warning, warning)

    def _find(self, view: BatchView, n_rows: int | None) -> FactorSource:
        picks, batch = self._picks, view.with_factors
        views = self._views(view)
        return find_factors(picks.factors, batch, n_rows, self._were_named, picks.groups, views)

    def _factors(self, view: BatchView, source: FactorSource) -> FactorArrays:
        """Read once for all layers, since the user's function may be slow, or random."""
        if not (self._last and self._last[0] is view and self._last[1] == source.name):
            self._last = view, source.name, view.factors(source)
        return self._last[2]

    def shapes(self, view: BatchView) -> list[tuple[int, ...]]:
        """Of the factors, as far as they can be read by now."""
        with suppress(Exception):  # the step may yet add them, and else reading them will say why
            return [
                each.shape
                for each in self._factors(view, self._source or self._find(view, None)).values
            ]
        return []

    def find_shift(
        self, view: BatchView, watch_loss: Callable[[BatchView, LossTargets], None]
    ) -> None:
        """If labels repeat the inputs, see what the model's own loss does with them."""
        batch = view.to_encode
        if self._shifted is not None or not isinstance(batch, Mapping | list | tuple):
            return
        keys = batch if isinstance(batch, Mapping) else range(len(batch))
        self._shifted = set()
        if repeating := [key for key in keys if are_the_inputs(batch, key)]:
            whole = Inputs.of(batch, "first", None, has_decoder=False)
            few = whole.take(range(min(whole.count, N_FOR_A_LOSS))).batch
            watch_loss(view.with_batch(few), targets := LossTargets())
            self._shifted = {
                key for key in repeating if targets.are_next_of(as_array(few[key], ""))
            }

    def read(self, view: BatchView, inputs: Inputs | None) -> Labels:
        source = self._source or self._find(view, None)
        factors, origin = self._factors(view, source), source.name
        known = inputs.masks if inputs else {}
        mask = known.get(MAIN)
        values, classes, masks = list(factors.values), [], {}
        for index, key in enumerate(source.keys if len(source.keys) == len(values) else ()):
            if is_shifted := key in (self._shifted or ()):
                values[index] = next_tokens(values[index], mask.unpadded if mask else None)
                origin += ", shifted to the next token as in the model's loss"
            if is_shifted or (key == "labels" and _are_targets(values[index], inputs)):
                classes.append(index)
            owners = [name for name, own in known.items() if (key,) in own.members]
            if len(owners) == 1 < len(known):
                masks[index] = owners[0]
        ids = view.ids(self._picks.groups)
        return Labels(
            factors._replace(values=values, classes=tuple(classes)),
            origin,
            None if _are_graph_numbers(ids, view.with_factors) else ids,
            origin_of(self._picks.groups),
            _documents(inputs),
            mask.real if mask else None,
            is_graphs(view.with_factors),
            masks,
        )


def _are_targets(labels: np.ndarray, inputs: Inputs | None) -> bool:
    """Whole numbers for each token are classes, however large the vocabulary."""
    masks = inputs.masks.values() if inputs else ()
    return labels.dtype.kind in "iu" and any(mask.real.shape == labels.shape for mask in masks)


def _are_graph_numbers(ids: Any, batch: Any) -> bool:
    """They start again in each batch, and say no more than that a graph is a group."""
    if not is_graphs(batch) or getattr(ids, "shape", None) != batch.batch.shape:
        return False
    return np.array_equal(as_array(ids, "groups"), as_array(batch.batch, "groups"))


def _documents(inputs: Inputs | None) -> np.ndarray | None:
    """(B, T): where texts are packed into one input, the positions start again with each."""
    arrays = inputs.arrays.items() if inputs else ()
    places = next((each for path, each in arrays if key_of(path) == "position_ids"), None)
    if inputs is None or places is None or places.ndim != 2:
        return None
    starts = np.diff(as_array(places, "position_ids"), axis=1, prepend=-1) <= 0
    if MAIN in inputs.masks and inputs.masks[MAIN].real.shape == starts.shape:
        real = inputs.masks[MAIN].real
        starts &= real & np.roll(real, 1, 1)
    return np.asarray(starts.cumsum(1)) if starts.any() else None
