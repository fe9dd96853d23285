"""The rows of all layers: what the erasers are fitted on, and what they leave of a factor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from ...array_types import Floats, Indices
from ...capture.rows.shelf import Shelf
from ...capture.snapshot import Snapshot
from ...columns.conditions import check_among
from ...columns.variables import Variables, densely
from ...errors import say
from ...estimators.torch_isolation import isolated
from ...results.given import OTHER_FACTORS, Given
from ...sampling.rows import design_for_table
from ..dependent_factors import notice_of_dependence
from ..whole_layer import with_room_for_joint
from .erasers import DealtRows, Erasers, applied, fit_erasers
from .rises import SampledInputs

HOW_TO_KEEP = "Erasing one also takes some of the other, unless you pass keep='other_factors'."


def name_without(layer: str, factor: str) -> str:
    return f"{layer} without {factor}"


@dataclass(frozen=True)
class ErasableRows:
    snapshot: Snapshot
    factors: Variables
    keep: Given
    inputs: SampledInputs
    dealt: DealtRows

    @classmethod
    def of(
        cls, snapshot: Snapshot, input_of_row: Indices, places: Indices | None, keep: Given
    ) -> "ErasableRows":
        """`places` are those of the rows within their inputs, if they are tokens."""
        factors, config, seed = snapshot.factors, snapshot.context.config, snapshot.context.seed
        assert factors is not None
        check_among(factors.names, keep)
        first = next(iter(snapshot.layers.values()))()
        with isolated():  # the estimates will warn of groups that are lacking
            table, _ = design_for_table(first, factors, snapshot.groups, config, seed)
        if not keep and (notice := notice_of_dependence(factors, table, config, HOW_TO_KEEP)):
            say(notice)
        inputs = SampledInputs.of(input_of_row, table, config)
        dealt = inputs.dealt_rows(None if places is None else places == 0)
        return cls(snapshot, factors, keep, inputs, dealt)

    def fit_erasers(self) -> dict[tuple[str, str], Erasers]:
        """By layer and factor."""
        erasers = {}
        for layer in self.snapshot.layers:
            values = self._values(layer)
            for factor in self.factors.names:
                own, kept = self._named([factor]), self._named(self._kept_for(factor))
                erasers[layer, factor] = fit_erasers(values, own, kept, self.dealt)
        return erasers

    def before_and_after(
        self, factor: str, erasers: Mapping[str, Erasers], shelf: Shelf
    ) -> Snapshot:
        """Each layer as it is, and as its erasers leave it, for the MI with this factor."""
        layers = {}
        for layer, each in erasers.items():
            layers[layer] = read = self.snapshot.layers[layer]
            if each.n_directions:
                rows = torch.from_numpy(self._values(layer))
                erased = applied(each.of_factor, self.dealt.parts, rows).numpy()
                columns = replace(read(), values=np.ascontiguousarray(erased.T))
                layers[name_without(layer, factor)] = shelf.put(columns)
        kept = self._kept_for(factor)
        factors, context = self._named([factor, *kept]), self.snapshot.context
        context = replace(context, config=with_room_for_joint(context.config, len(factors)))
        return replace(self.snapshot, context=context, layers=layers, factors=factors, given=kept)

    def _kept_for(self, factor: str) -> tuple[str, ...]:
        names = self.factors.names if self.keep == OTHER_FACTORS else self.keep
        return tuple(name for name in names if name != factor)

    def _named(self, names: Sequence[str]) -> Variables:
        return self.factors.take([self.factors.names.index(name) for name in names])

    def _values(self, layer: str) -> Floats:
        """(N, d)."""
        return densely(self.snapshot.layers[layer]().values).T
