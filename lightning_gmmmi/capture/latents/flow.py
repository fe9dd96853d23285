"""How the inputs flow through a pass: what is learned from them, what is drawn, what is rounded."""

from collections.abc import Iterable
from functools import cache

from torch import nn

from ..tracing.graph import Graph, Value, downstream, in_order, upstream
from ..tracing.operators import DRAWS, MIXING, NORMAL_DRAWS, is_discrete, is_times_zero


class Flow:
    """A gate is a random draw or a quantiser: a place where a model lets information go.

    Attributes:
        layers: The results of mixing numbers by weights. A look-up in a codebook is none.
        encoded: The outputs of encoders, which count as learned even without weights.
        learned: What depends on the inputs and on weights.
        draws: Noise. Dropout and other masks, which ignore the inputs, are none.
        quantisers: Step functions of what is learned.
        noisy: What follows from a draw with no layer in between.
        rounded: The same for a quantiser.
        unquantised: What depends on the inputs by some way without a quantiser.
        quantised: Those of `rounded` that depend on the inputs through quantisers alone.
    """

    def __init__(self, graph: Graph, encoded: Iterable[Value]) -> None:
        self.graph, self.encoded, values = graph, set(encoded), graph.values
        self.n_inputs = graph.inputs[0].shape[0] if graph.inputs else 0
        self.of_batch = downstream(graph.batch + graph.untraced)
        self.of_chance = downstream(value for value in values if value.name in DRAWS)
        constants = downstream(value for value in values if value.constant is not None)
        self._varying = self.of_batch | (self.of_chance - constants)  # Bayesian weights are not
        self.weights_of = cache(self._weights_of)
        mixed = {value for value in values if self._mixes_by_weights(value)}
        parameters = [value for value in values if isinstance(value.constant, nn.Parameter)]
        self.past_a_layer = downstream({value for value in mixed if value.of_inputs} | self.encoded)
        weighted = self.past_a_layer | downstream(parameters)
        self.learned = {value for value in weighted if value.of_inputs}

        discrete = set(filter(is_discrete, values))
        self.quantisers = {value for value in discrete if self.learned.intersection(value.parents)}
        masks = discrete - self.quantisers
        self.draws = {value for value in values if value.name in DRAWS} - masks
        self.unquantised = downstream(graph.inputs, lambda value: value not in self.quantisers)
        self.rounded = downstream(
            self.quantisers, lambda value: value not in mixed or self._is_look_up(value)
        )
        self.layers = mixed - (self.rounded - self.quantisers)
        self.quantised = self.rounded - self.unquantised
        # Noise may be switched off in validation by a factor of 0.
        zeros = downstream(filter(is_times_zero, values), lambda value: value.name == "mul")
        without_noise = masks | zeros | self.layers
        self.noisy = downstream(self.draws, lambda value: value not in without_noise)

    def is_plain(self, value: Value) -> bool:
        return value not in self.layers

    def is_gated(self, value: Value) -> bool:
        return value in self.learned and (value in self.noisy or value in self.quantised)

    def operands_of(self, layer: Value) -> list[Value]:
        return [parent for parent in layer.parents if parent in self.of_batch]

    def layers_on(self, value: Value) -> list[Value]:
        return in_order(child for child in value.children if child in self.layers)

    def layers_before(self, value: Value) -> set[Value]:
        """The last layer on each way from the inputs to it."""
        plain = upstream([value], self.is_plain) - self.layers
        nearest = {value, *(parent for each in plain for parent in each.parents)}
        return {each for each in nearest & self.layers if each.of_inputs}

    def layers_after(self, value: Value) -> set[Value]:
        """The first layer on each way from it."""
        plain = downstream([value], self.is_plain)
        return {layer for each in plain for layer in self.layers_on(each)}

    def draws_of(self, value: Value) -> set[Value]:
        """Those with no layer between them and it."""
        return upstream({value} & self.noisy, self.noisy.__contains__) & self.draws

    def quantisers_of(self, value: Value) -> set[Value]:
        if value in self.quantisers or value not in self.quantised:
            return {value} & self.quantisers
        after = upstream([value], (self.quantised - self.quantisers).__contains__)
        return {parent for each in after for parent in each.parents} & self.quantisers

    def has_learned_deviation(self, value: Value) -> bool:
        """Whether the inputs set the size of its normal noise, as they do in a posterior alone."""
        draws = {draw for draw in self.draws_of(value) if draw.name in NORMAL_DRAWS}
        noise = downstream(draws - self.learned, lambda each: each not in self.learned)
        uses = {child for each in noise for child in each.children} & self.learned
        return bool(draws & self.learned) or any(use.name in ("mul", "addcmul") for use in uses)

    def reorders(self, values: Iterable[Value]) -> bool:
        """Whether these steps sort, shuffle or pick the inputs, and do not put them back."""
        orders = set(map(self._order_of_rows, values)) - {None}
        return len(orders) % 2 == 1  # a packed sequence is sorted by one, and put back by another

    def _order_of_rows(self, value: Value) -> Value | None:
        """The index, if this step takes rows of the batch by one."""
        if value.name not in ("index", "index_select") or len(value.parents) != 2:
            return None
        assert value.step is not None
        (source, order), place = value.parents, value.step.args[1]
        axis = place if value.name == "index_select" else len(place) - 1
        is_of_rows = source.of_inputs and axis in (0, 1) and source.shape[axis] == self.n_inputs
        return order if is_of_rows and len(order.shape) == 1 else None

    def _mixes_by_weights(self, value: Value) -> bool:
        is_mixed = value.name in MIXING and value in self.of_batch
        return is_mixed and bool(self._weight_operands(value))

    def _weight_operands(self, value: Value) -> list[Value]:
        fixed = (each for each in value.parents if each not in self._varying)
        return [each for each in fixed if len(each.shape) > 1 and each.dtype.is_floating_point]

    def _weights_of(self, layer: Value) -> frozenset[Value]:
        before = upstream(self._weight_operands(layer))
        return frozenset(value for value in before if value.constant is not None)

    def _is_look_up(self, value: Value) -> bool:
        """A codebook is known by this: the choice of an entry was made with the same weights."""
        operands = self.operands_of(value)
        if not self.unquantised.isdisjoint(operands):
            return False
        return not self.weights_of(value).isdisjoint(upstream(operands))
