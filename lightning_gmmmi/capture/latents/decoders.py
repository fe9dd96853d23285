"""Where a pass decodes: in a part that is named as a decoder, or on the way to a reconstruction."""

import re
from dataclasses import dataclass

from ..tracing.graph import Call, Graph, Value, downstream, in_order, upstream
from .flow import Flow

DECODER = re.compile(r"decode|decoding|(^|[._])dec([._\d]|$)|(^|\.)(generator|generative)$", re.I)
ENCODER = re.compile(r"encoder|(^|[._])enc([._\d]|$)|encode\(\)$", re.I)


@dataclass(frozen=True)
class Decoding:
    """Attributes:
    calls: The first call of each outermost decoder on something learned.
    ends: What those give or, without any, the reconstructions.
    is_sure: False if only its size makes a reconstruction of an end.
    """

    calls: list[Call]
    ends: list[Value]
    is_sure: bool

    @classmethod
    def of(cls, flow: Flow, deepest: float) -> "Decoding":
        """A decoder whose name has more dots than `deepest` belongs to some head."""
        if calls := _decoder_calls(flow, deepest):
            made = (call.outputs or flow.graph.made_in(call) for call in calls)
            return cls(calls, [value for values in made for value in values], True)
        sizes = {value.size for value in flow.graph.inputs}
        last = {value for value in flow.learned - upstream(flow.layers) if value.size in sizes}
        last |= {value for value in flow.layers & flow.learned if value.size in sizes} - upstream(
            parent for layer in flow.layers for parent in layer.parents
        )
        compared = [value for value in in_order(last) if _meets_inputs(value, flow)]
        return cls([], compared[:1] or in_order(last)[:1], bool(compared))

    @property
    def name(self) -> str:
        names = [call.name if call.name.endswith(")") else repr(call.name) for call in self.calls]
        return names[0] if names else "the decoder"

    def arguments(self) -> list[Value]:
        """Those that are used. One decoder's output is no latent of the next."""
        return [value for call in self.calls for value in call.inputs if value in self.used]

    @property
    def used(self) -> set[Value]:
        return upstream(self.ends)

    def decoded(self, flow: Flow) -> set[Value]:
        """What has been through a layer of a named decoder."""
        made = (value for call in self.calls for value in flow.graph.made_in(call))
        return downstream(flow.layers.intersection(made))


def outputs_of_encoders(graph: Graph, guess: str | None) -> list[Value]:
    """Of the outermost parts that are named as encoders, or are the place that was guessed."""
    calls = [call for call in graph.calls if call.name == guess or ENCODER.search(call.name)]
    return [value for call in _outermost(calls) for value in call.outputs if value.of_inputs]


def _decoder_calls(flow: Flow, deepest: float) -> list[Call]:
    def decodes(call: Call) -> bool:
        named = DECODER.search(call.name)
        if not named or call.name.count(".", 0, named.end() - 1) > deepest:
            return False
        # A method `decode` without weights turns scores into labels or text.
        has_layers = not flow.layers.isdisjoint(flow.graph.made_in(call))
        is_part = not call.name.endswith(")")
        return (has_layers or is_part) and not flow.learned.isdisjoint(call.inputs)

    firsts: dict[str, Call] = {}
    for call in _outermost(list(filter(decodes, flow.graph.calls))):
        firsts.setdefault(call.name, call)
    return list(firsts.values())


def _outermost(calls: list[Call]) -> list[Call]:
    """Of calls in the order in which they began."""
    kept: list[Call] = []
    for call in calls:
        if not kept or (kept[-1].end is not None and call.start >= kept[-1].end):
            kept.append(call)
    return kept


def _meets_inputs(value: Value, flow: Flow) -> bool:
    """As in a loss."""
    others = (other for child in value.children for other in child.parents)
    return any(
        other.of_inputs and other not in flow.learned and other.size == value.size
        for other in others
    )
