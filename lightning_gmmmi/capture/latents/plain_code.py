"""The latents of a model that neither samples nor quantises.

They are its decoder's input or, if further layers lead there, the narrowest place on the way.
"""

from ..tracing.graph import Value, downstream, in_order, upstream
from .code import BYPASS, Code, is_vector
from .decoders import Decoding
from .flow import Flow
from .pieces import pieces_of


def plain_code(flow: Flow, decoding: Decoding, has_guess: bool) -> Code | None:
    if decoding.calls:
        return _of_named_decoder(flow, decoding)
    if not decoding.ends or (has_guess and not decoding.is_sure):
        return None
    narrowest = min(_places(decoding.ends[0], flow), key=_size, default=None)
    origin = "the narrowest place before the reconstruction (assumed to be the code)"
    return None if narrowest is None else Code(flow, [narrowest], origin)


def _of_named_decoder(flow: Flow, decoding: Decoding) -> Code | None:
    found = (piece for argument in decoding.arguments for piece in pieces_of(argument, flow))
    pieces = [piece for piece in dict.fromkeys(found) if piece not in decoding.decoded]
    if not pieces:
        return None
    of_encoder = downstream(flow.encoded)
    deepest = max(pieces, key=lambda piece: (piece in of_encoder, piece.index))
    groups = list(filter(is_vector, pieces)) or [deepest]
    doubts = (BYPASS,) * decoding.is_bypassed(groups)
    # A method `decode` is all of the decoder. A submodule may be only its later layers.
    if len(groups) == 1 and not decoding.calls[0].is_method:
        narrowest = min([*groups, *_places(groups[0], flow)], key=_size)
        if narrowest is not groups[0]:
            origin = f"the narrowest place before {decoding.name} (assumed to be the code)"
            return Code(flow, [narrowest], origin, doubts)
    return Code(flow, groups, decoding.origin, doubts)


def _places(end: Value, flow: Flow) -> list[Value]:
    """What layers get after the encoder, and all that reaches the end must pass. Last first."""
    before = upstream([end])
    after_encoder = downstream(before & flow.encoded) or flow.past_a_layer
    cuts = _cuts(in_order(before & flow.learned))
    operands = (value for value in cuts if _leads_to_layer(value, flow))
    pieces = [piece for operand in operands for piece in pieces_of(operand, flow)]
    return [piece for piece in reversed(pieces) if piece in after_encoder]


def _size(value: Value) -> int:
    return value.size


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
