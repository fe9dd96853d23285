"""The latents of a model that samples or quantises: what comes of that and reaches the decoder."""

from ..tracing.graph import Filter, Value, downstream, in_order, upstream
from ..tracing.operators import NORMAL_DRAWS
from .code import BYPASS, LATER_DRAWS, LATER_FLOW, Code, is_vector
from .decoders import Decoding
from .flow import Flow
from .pieces import pieces_of


def gated_code(flow: Flow, decoding: Decoding) -> Code | None:
    return (_Search(flow, decoding).code() if decoding.ends else None) or _undecoded(flow, decoding)


class _Search:
    """An entry is what a decoder, or the first layer after a gate, gets."""

    def __init__(self, flow: Flow, decoding: Decoding) -> None:
        self._flow, self._decoding = flow, decoding
        after_gates = in_order((flow.noisy | flow.rounded) & flow.learned)
        entries = [*decoding.arguments, *filter(flow.layers_on, after_gates)]
        self._pieces = {entry: pieces_of(entry, flow) for entry in entries}
        self._given = {piece for entry in decoding.arguments for piece in self._pieces[entry]}

    def code(self) -> Code | None:
        flow, decoding = self._flow, self._decoding
        pieces = [piece for own in self._pieces.values() for piece in own]
        candidates = _each_gate_once(list(filter(self._is_latent, pieces)), flow)
        used = [piece for piece in candidates if piece in decoding.used]
        groups = self._one_of_each_chain(_without_repeats(used, flow))
        if not groups:
            return None
        vectors = list(filter(is_vector, self._beside(groups)))
        redrawn = downstream(groups).intersection(candidates) - {*groups} - decoding.decoded
        doubts = {
            BYPASS: decoding.is_bypassed([*groups, *vectors]),
            LATER_DRAWS: any(map(flow.has_learned_deviation, redrawn)),
            LATER_FLOW: any(map(self._is_transformed, groups)),
        }
        said = tuple(doubt for doubt, holds in doubts.items() if holds)
        groups = self._in_order([*groups, *vectors])
        quantisers = _quantisers_of(groups, flow)
        projected = self._projected(quantisers) if quantisers else []
        return Code(flow, projected or groups, decoding.origin, said, quantisers)

    def _projected(self, quantisers: tuple[Value, ...]) -> list[Value]:
        """What the decoder gets, if a quantiser's own module passes its codes through a layer."""
        flow, decoders = self._flow, self._decoding.calls
        if len(self._given) != 1 or not flow.unquantised.isdisjoint(self._given):
            return []
        first, last = quantisers[0].index, quantisers[-1].index
        outputs = (
            output
            for call in flow.graph.calls
            if call.start <= first and last < (call.end or 0) <= decoders[0].start
            for output in call.outputs
        )
        return list(self._given & downstream(outputs, flow.is_plain))

    def _is_latent(self, piece: Value) -> bool:
        """Noise and rounding also serve other ends, within an encoder or a decoder."""
        flow = self._flow
        if not flow.is_gated(piece):
            return False
        if piece in self._given or flow.has_learned_deviation(piece):
            return True
        is_in_encoder = piece in flow.noisy and _is_within_encoder(piece, flow)
        return piece in flow.past_a_layer and not (is_in_encoder or piece in self._decoding.decoded)

    def _one_of_each_chain(self, pieces: list[Value]) -> list[Value]:
        """Where one sees the inputs only through others: the one that is decoded, or the first."""
        dropped: set[Value] = set()
        for piece in pieces:
            others = {*pieces} - {piece}
            if piece not in downstream(self._flow.graph.inputs, _is_not_in(others)):
                earlier = (upstream([piece]) & others) - self._given
                is_folded = piece.shape[0] > self._flow.n_inputs  # as for each label in turn
                dropped |= earlier if piece in self._given and not is_folded else {piece}
        return [piece for piece in pieces if piece not in dropped]

    def _beside(self, groups: list[Value]) -> list[Value]:
        """What is decoded beside them, and is neither a form of them nor a mean or deviation."""
        flow = self._flow
        encoding = upstream(parent for group in groups for parent in group.parents)
        related = downstream(groups) | upstream(groups, flow.is_plain)
        related |= {layer for group in groups for layer in flow.layers_before(group)}
        beside = (
            piece
            for entry, pieces in self._pieces.items()
            if entry not in encoding
            and (entry in self._decoding.arguments or {*pieces} & {*groups})
            for piece in pieces
        )
        return [piece for piece in dict.fromkeys(beside) if piece not in related]

    def _is_transformed(self, group: Value) -> bool:
        """Whether layers scale or shift the sample before it is decoded, as a flow's do."""
        flow = self._flow
        if group not in flow.noisy or not is_vector(group):
            return False
        later = downstream(flow.layers_after(group)) & downstream([group], flow.is_plain)
        if group in self._given:  # then a decoder's own skip connections must not count
            names = {call.name for call in self._decoding.calls}
            later &= {
                each for call in flow.graph.calls if call.name in names for each in call.inputs
            }
        return any(value.shape == group.shape and flow.layers_on(value) for value in later)

    def _in_order(self, groups: list[Value]) -> list[Value]:
        """As the model joins them, or else as it makes them."""
        joined = next((own for own in self._pieces.values() if {*own} >= {*groups}), None)
        return sorted(groups, key=joined.index) if joined else in_order(groups)


def _undecoded(flow: Flow, decoding: Decoding) -> Code | None:
    """Where no layer decodes, only what can be nothing but a posterior or a code counts."""

    def is_latent(value: Value) -> bool:
        draws = flow.draws_of(value)
        is_mere_noise = any(draw.name in NORMAL_DRAWS for draw in draws)
        return flow.is_gated(value) and (flow.has_learned_deviation(value) or not is_mere_noise)

    outputs = [value for value in in_order(flow.encoded) if value.shape and is_latent(value)]
    outputs.sort(key=lambda value: not value.dtype.is_floating_point)  # vectors before numbers
    samples = [value for value in in_order(flow.noisy & flow.learned) if _is_sample(value, flow)]
    samples = [each for each in samples if not _is_within_encoder(each, flow)]
    pieces = _each_gate_once([*outputs * (not decoding.ends), *samples], flow)
    later = downstream(child for piece in pieces for child in piece.children)
    groups = _without_repeats([piece for piece in pieces if piece not in later], flow)
    if not groups or (decoding.ends and decoding.used.isdisjoint(groups)):
        return None
    origin = "the model's " + ("random draw" if any(map(flow.draws_of, groups)) else "quantiser")
    return Code(flow, groups, origin, quantisers=_quantisers_of(groups, flow))


def _quantisers_of(groups: list[Value], flow: Flow) -> tuple[Value, ...]:
    if not flow.quantised.issuperset(groups):
        return ()
    return tuple(in_order({each for group in groups for each in flow.quantisers_of(group)}))


def _is_sample(value: Value, flow: Flow) -> bool:
    """Whether it is mean + deviation * noise, and both are learned."""
    has_mean = any(parent in flow.learned - flow.noisy for parent in value.parents)
    is_sum = value.name in ("add", "addcmul", *NORMAL_DRAWS)
    return is_sum and has_mean and flow.has_learned_deviation(value)


def _is_within_encoder(value: Value, flow: Flow) -> bool:
    return not upstream(flow.encoded).isdisjoint(flow.layers_after(value))


def _each_gate_once(pieces: list[Value], flow: Flow) -> list[Value]:
    """Of several forms of one sample or code, the first in the list."""
    kept: list[Value] = []
    seen: set[Value] = set()
    for piece in pieces:
        gates = flow.draws_of(piece) | flow.quantisers_of(piece)
        if not gates <= seen:
            kept.append(piece)
            seen |= gates
    return kept


def _without_repeats(pieces: list[Value], flow: Flow) -> list[Value]:
    """Without those for which the same layers ran again: a second sample, or a second pass."""
    kept: list[Value] = []
    for piece in pieces:
        if not any(_is_repeat(piece, earlier, flow) for earlier in kept):
            kept.append(piece)
    return kept


def _is_repeat(piece: Value, earlier: Value, flow: Flow) -> bool:
    own, others = flow.layers_before(piece), flow.layers_before(earlier)
    if own == others:  # two groups from one head go on to different layers
        own, others = flow.layers_after(piece), flow.layers_after(earlier)
    is_run_again = bool(own) and own.isdisjoint(others)
    return is_run_again and {*map(flow.weights_of, own)} == {*map(flow.weights_of, others)}


def _is_not_in(values: set[Value]) -> Filter:
    return lambda value: value not in values
