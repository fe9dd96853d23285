"""Where an autoencoder's latents can be written: at the submodule that gets them."""

from contextlib import suppress
from typing import Any

from torch import nn

from ...errors import InputError
from ...results.gains import LATENTS
from ..batch_view import BatchView
from ..batches import copied
from ..latents.calls import caller_of_function
from ..latents.code import Code
from ..latents.decoders import DECODER
from ..latents.experiment import Experiment
from ..latents.layer_choice import AUTO, INPUT, Layers, as_wishes, name_of_call
from ..latents.places import LatentsNotFoundError, plain_submodules, usual_place
from ..latents.rehearsals import Rehearsal
from ..latents.signatures import count_weights
from ..lending.loan import lent
from ..lending.randomness import parts_of_loader
from ..placement import Placement
from ..repeated_loader import RepeatedLoader
from ..tracing.graph import Tap, downstream, in_order
from ..tracing.operators import RESHAPING
from .losses import Loss

HOW_TO_NAME = "Pass layers= with the submodule that gives their means, or '<decoder>:input'."


def wishes_for_writing(
    model: nn.Module, layers: Layers, loss: Loss, loader: RepeatedLoader, seed: int
) -> tuple[tuple[str, ...], dict[str, str]]:
    """`layers` with a submodule in place of "latents", and the way back from that to the word."""
    default = LATENTS if callable(getattr(model, "encode", None)) else AUTO
    wishes = as_wishes(default if layers is None else layers)
    if LATENTS not in wishes or LATENTS in plain_submodules(model):
        return wishes, {}
    place = Placement.of(model)
    with lent(model, seed, place.device, parts_of_loader(loader)):
        model.eval()
        batch = loader.first()
        caller_of_function(loss, model, place)(copied(batch))  # a trace would hide its errors
        layer = _layer_of_latents(model, loss, place(batch))
    return tuple(layer if each == LATENTS else each for each in wishes), {layer: LATENTS}


def _layer_of_latents(model: nn.Module, loss: Loss, batch: Any) -> str:
    guess = None
    with suppress(LatentsNotFoundError):
        guess = usual_place(model)
    rehearsal = Rehearsal("loss()", model, lambda view, _: loss(model, copied(view.to_encode)))
    view = BatchView(model=model, to_encode=batch, with_factors=batch)
    code = Experiment(model, guess).trial(rehearsal, view).code
    if code is None:
        raise InputError(f"The loss decodes no latents that could be found. {HOW_TO_NAME}")
    taps = _taps_of(code) if len(code.groups) == 1 else []
    if len(taps) != 1:
        raise InputError(
            f"The latents are {code.origin}, but no one submodule gets them all, and by "
            f"themselves, so they cannot be written back. {HOW_TO_NAME}"
        )
    return name_of_call(taps[0].name + INPUT * taps[0].is_input, taps[0].call + 1)


def _taps_of(code: Code) -> list[Tap]:
    """Of the outermost parts that get the latents or, if none does, of one that gives them."""
    forms = in_order(downstream(code.groups, lambda value: value.name in RESHAPING))
    taps = [tap for value in forms for tap in value.taps if tap.name and tap.position == 0]
    getting = [tap for tap in taps if tap.is_input and count_weights(tap.part)]
    getting = [tap for tap in getting if DECODER.search(tap.name)] or getting
    outermost = [
        tap for tap in getting if not any(tap.name.startswith(f"{o.name}.") for o in getting)
    ]
    return outermost or [tap for tap in taps if not tap.is_input][:1]
