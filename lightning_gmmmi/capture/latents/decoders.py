"""Where a pass decodes: in a part that is named as a decoder, or on the way to a reconstruction."""

import math
import re

from ..tracing.graph import Call, Graph, Value, downstream, in_order, upstream
from .flow import Flow

DECODER = re.compile(r"decode|decoding|(^|[._])dec([._\d]|$)|(^|\.)(generator|generative)$", re.I)
ENCODER = re.compile(r"encoder|(^|[._])enc([._\d]|$)|encode\(\)$", re.I)


class Decoding:
    """It has no ends if the pass decodes nothing.

    Attributes:
        calls: The first call of each outermost decoder on something learned.
        ends: What those give or, without any, the first reconstruction.
        is_sure: False if only its size makes a reconstruction of the end.
        used: What the ends are computed from.
        arguments: What the decoders get and use.
        decoded: What has been through one of their layers.
    """

    def __init__(self, flow: Flow, deepest: float) -> None:
        """A decoder whose name has more dots than `deepest` belongs to some head."""
        self.calls = _decoder_calls(flow, deepest)
        made = [flow.graph.made_in(call) for call in self.calls]
        self.ends: list[Value] = []
        for call, values in zip(self.calls, made, strict=True):
            self.ends += call.outputs or values  # it may have failed before it returned
        self.is_sure = True
        if not self.calls:
            reconstructions = _of_the_inputs_size(flow)
            compared = [value for value in reconstructions if _meets_inputs(value, flow)]
            self.ends, self.is_sure = (compared or reconstructions)[:1], bool(compared)
        self.used = upstream(self.ends)
        self.arguments = [each for call in self.calls for each in call.inputs if each in self.used]
        own_layers = flow.layers.intersection(each for values in made for each in values)
        self.decoded = downstream(own_layers)
        self._flow, self._other_layers = flow, (flow.layers & flow.learned) - self.decoded

    def is_bypassed(self, groups: list[Value]) -> bool:
        """Whether what other layers make of the inputs reaches an end without passing these."""
        forms = upstream(groups, self._flow.is_plain)
        starts = self._other_layers - forms - downstream(groups)
        return not downstream(starts, lambda value: value not in forms).isdisjoint(self.ends)

    @property
    def name(self) -> str:
        if len(self.calls) != 1:
            return "the decoder"
        return self.calls[0].name if self.calls[0].is_method else repr(self.calls[0].name)

    @property
    def origin(self) -> str:
        return f"what {self.name} gets"


def outputs_of_encoders(graph: Graph, guess: str | None) -> list[Value]:
    """Of the outermost parts that are named as encoders, or are the place that was guessed."""
    calls = [call for call in graph.calls if call.name == guess or ENCODER.search(call.name)]
    on_inputs = [call for call in calls if any(value.of_inputs for value in call.outputs)]
    return [value for call in _firsts(on_inputs) for value in call.outputs if value.of_inputs]


def _decoder_calls(flow: Flow, deepest: float) -> list[Call]:
    def decodes(call: Call) -> bool:
        named = DECODER.search(call.name)
        if not named or call.name.count(".", 0, named.end() - 1) > deepest:
            return False
        # A method `decode` without weights turns scores into labels or text.
        has_layers = not flow.layers.isdisjoint(flow.graph.made_in(call))
        return (has_layers or not call.is_method) and not flow.learned.isdisjoint(call.inputs)

    return _firsts(list(filter(decodes, flow.graph.calls)))


def _firsts(calls: list[Call]) -> list[Call]:
    """The first call of each outermost part, of calls in the order in which they began."""
    firsts: dict[str, Call] = {}
    end: float = 0
    for call in calls:
        if call.start >= end:
            firsts.setdefault(call.name, call)
            end = math.inf if call.end is None else call.end
    return list(firsts.values())


def _of_the_inputs_size(flow: Flow) -> list[Value]:
    """Among the learned values that lead to no further layer."""
    sizes = {value.size for value in flow.graph.inputs}
    leading_on = upstream(parent for layer in flow.layers for parent in layer.parents)
    return [value for value in in_order(flow.learned - leading_on) if value.size in sizes]


def _meets_inputs(value: Value, flow: Flow) -> bool:
    """As in a loss."""
    others = (other for child in value.children for other in child.parents)
    return any(
        other.of_inputs and other not in flow.learned and other.size == value.size
        for other in others
    )
