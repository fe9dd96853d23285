"""Which values of a pass are the latents: what the decoder gets.

Where noise or a quantiser lies before the decoder, they are what comes out of that. Else they are
the decoder's own input or, if unnamed layers lead to it, the narrowest place on the way.
"""

from dataclasses import dataclass, replace

from ..tracing.graph import Value, downstream, in_order, upstream
from .decoders import Decoding
from .flow import Flow
from .pieces import pieces_of, with_inputs_first

BYPASS = "also gets something of the inputs by another way, such as a skip connection"
LATER_DRAWS = "draws again from what it has drawn, and only the first draw is read"
LATER_FLOW = "may get the sample only after layers have transformed it"


@dataclass(frozen=True)
class Code:
    """Attributes:
    groups: The latents.
    origin: Words for the user.
    doubts: What the model does that the latents leave out.
    """

    flow: Flow
    groups: list[Value]
    origin: str
    doubts: tuple[str, ...] = ()

    @property
    def draws(self) -> set[Value]:
        return {draw for group in self.groups for draw in self.flow.draws_of(group)}

    @property
    def is_quantised(self) -> bool:
        return self.flow.quantised.issuperset(self.groups)


def find_code(flow: Flow, decoding: Decoding, encoded: list[Value], has_guess: bool) -> Code | None:
    """`encoded` are the outputs of the model's encoders."""
    code = _gated_code(flow, decoding, encoded) or _plain_code(flow, decoding, encoded, has_guess)
    if code is None:
        return None
    n_inputs = flow.graph.inputs[0].shape[0]
    return replace(code, groups=[with_inputs_first(group, n_inputs) for group in code.groups])


# After noise or a quantiser


def _gated_code(flow: Flow, decoding: Decoding, encoded: list[Value]) -> Code | None:
    arguments = decoding.arguments()
    gated = flow.noisy | flow.rounded
    operands = [value for value in in_order(gated & flow.learned) if flow.layers_on(value)]
    entries = {entry: pieces_of(entry, flow) for entry in [*arguments, *operands]}
    candidates = [piece for pieces in entries.values() for piece in pieces if flow.is_gated(piece)]
    given = {piece for argument in arguments for piece in entries[argument]}
    decoded, within_encoder = decoding.decoded(flow), upstream(encoded)

    def is_latent(piece: Value) -> bool:
        """Noise and rounding serve other ends too, in a decoder or in a model without any."""
        if decoding.ends and piece not in decoded:
            return True
        if not decoding.ends and not within_encoder.isdisjoint(downstream([piece]) & flow.layers):
            return False
        return piece in given or flow.has_learned_deviation(piece)

    pieces = _each_gate_once(list(filter(is_latent, candidates)), flow)
    if not (pieces or decoding.ends):  # an encoder that samples or quantises, with nothing after it
        pieces = _each_gate_once([each for each in encoded if _is_table(each, flow)], flow)
    used = decoding.used if decoding.ends else set(pieces)
    groups = _first_in_each_chain(
        _first_draws(used.intersection(pieces), pieces, flow), given, flow
    )
    if not groups:
        return None
    beside = [
        piece
        for entry, own in entries.items()
        if entry in arguments or not set(own).isdisjoint(groups)
        for piece in own
    ]
    others = _bypasses(beside, groups, flow)
    vectors = [piece for piece in others if _is_vector(piece)]
    redrawn = downstream(groups) & set(pieces) - set(groups) - decoded
    doubts = {
        BYPASS: len(vectors) < len(others),
        LATER_DRAWS: any(map(flow.has_learned_deviation, redrawn)),
        LATER_FLOW: any(_is_transformed(group, given, flow) for group in groups),
    }
    origin = f"what {decoding.name} gets" if decoding.ends else "the model's random draw"
    if not decoding.ends and flow.quantised.issuperset(groups):
        origin = "the encoder's quantiser"
    order = list(dict.fromkeys([*beside, *groups]))
    groups = sorted([*groups, *vectors], key=order.index)
    return Code(flow, groups, origin, tuple(doubt for doubt, holds in doubts.items() if holds))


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


def _first_draws(used: set[Value], pieces: list[Value], flow: Flow) -> list[Value]:
    """Without those for which the same layers ran again: a second sample, or a second pass."""
    kept: list[Value] = []
    for piece in filter(used.__contains__, pieces):
        if not any(_is_repeat(piece, earlier, flow) for earlier in kept):
            kept.append(piece)
    return kept


def _is_repeat(piece: Value, earlier: Value, flow: Flow) -> bool:
    def weights(layers: set[Value]) -> set[frozenset[Value]]:
        return set(map(flow.weights_of, layers))

    own, others = flow.layers_before(piece), flow.layers_before(earlier)
    if own == others:  # two groups from one head go to different layers
        own, others = (_next_layers(each, flow) for each in (piece, earlier))
        return own.isdisjoint(others) and bool(own) and weights(own) == weights(others)
    return weights(own) == weights(others)


def _next_layers(value: Value, flow: Flow) -> set[Value]:
    plain = downstream([value], flow.is_plain)
    return {layer for each in plain for layer in flow.layers_on(each)}


def _first_in_each_chain(pieces: list[Value], given: set[Value], flow: Flow) -> list[Value]:
    """Of two in a row, the one that the decoder is `given`, or else the first."""
    kept = list(pieces)
    for piece in pieces:
        others = set(pieces) - {piece}
        if piece in downstream(flow.graph.inputs, lambda value: value not in others):  # noqa: B023
            continue
        dropped = (upstream([piece]) & others) - given if piece in given else {piece}
        kept = [each for each in kept if each not in dropped]
    return kept


def _bypasses(beside: list[Value], groups: list[Value], flow: Flow) -> list[Value]:
    """Those that are no form of a latent, nor the mean or deviation that one was drawn from."""
    related = downstream(groups) | upstream(groups, flow.is_plain)
    related |= {layer for group in groups for layer in flow.layers_before(group)}
    return [piece for piece in dict.fromkeys(beside) if piece not in related]


def _is_transformed(group: Value, given: set[Value], flow: Flow) -> bool:
    """Whether a later value is the sample, scaled or shifted by layers, as in a flow."""
    if group in given or group not in flow.noisy or not _is_vector(group):
        return False
    later = downstream(_next_layers(group, flow)) & downstream([group], flow.is_plain)
    return any(value.shape == group.shape and flow.layers_on(value) for value in later)


def _is_table(value: Value, flow: Flow) -> bool:
    return flow.is_gated(value) and bool(value.shape)


def _is_vector(value: Value) -> bool:
    """One for each input, as opposed to a map or a sequence."""
    return sum(size > 1 for size in value.shape) <= 2


# Without either


def _plain_code(
    flow: Flow, decoding: Decoding, encoded: list[Value], has_guess: bool
) -> Code | None:
    if not decoding.calls:
        if not decoding.ends or (has_guess and not decoding.is_sure):
            return None
        narrowest = _narrowest(decoding.ends[0], flow, encoded, may_be_last=False)
        origin = "the narrowest place before the reconstruction (assumed to be the code)"
        return None if narrowest is None else Code(flow, [narrowest], origin)
    decoded = decoding.decoded(flow)
    found = [piece for argument in decoding.arguments() for piece in pieces_of(argument, flow)]
    pieces = [piece for piece in dict.fromkeys(found) if piece not in decoded]
    if not pieces:
        return None
    of_encoder = downstream(encoded)
    deepest = max(pieces, key=lambda piece: (piece in of_encoder, piece.index))
    groups = [piece for piece in pieces if _is_vector(piece)] or [deepest]
    doubts = (BYPASS,) * (len(groups) < len(pieces))
    origin = f"what {decoding.name} gets"
    if len(groups) == 1 and not decoding.calls[0].name.endswith(")"):
        narrowest = _narrowest(groups[0], flow, encoded, may_be_last=True)
        if narrowest is not None and narrowest.size < groups[0].size:
            groups = [narrowest]
            origin = f"the narrowest place before {decoding.name} (assumed to be the code)"
    return Code(flow, groups, origin, doubts)


def _narrowest(end: Value, flow: Flow, encoded: list[Value], may_be_last: bool) -> Value | None:
    """Of what layers get between the encoder and the end, and all of the inputs must pass."""
    before = upstream([end])
    after_encoder = downstream(before.intersection(encoded)) or before
    cuts = _cuts(in_order(before & flow.learned))
    operands = (value for value in cuts if _leads_to_layer(value, flow))
    pieces = [piece for operand in operands for piece in pieces_of(operand, flow)]
    places = [piece for piece in pieces if piece in after_encoder] + [end] * may_be_last
    return min(reversed(places), key=lambda value: value.size, default=None)


def _leads_to_layer(value: Value, flow: Flow) -> bool:
    folded = (child for child in value.children if child.name in ("view", "unsafe_view"))
    return any(flow.layers_on(each) for each in (value, *folded))


def _cuts(values: list[Value]) -> list[Value]:
    """Those that no connection between the others passes over. They are in the pass's order."""
    among, cuts, farthest = set(values), [], -1
    for value in values:
        if value.index >= farthest:
            cuts.append(value)
        farthest = max([farthest, *(child.index for child in value.children if child in among)])
    return cuts
