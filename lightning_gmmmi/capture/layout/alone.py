"""The outputs of inputs that were run alone, put together as if padding had changed nothing."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from ..latents.outputs import Output
from .arranged import Arranged
from .following import Following, OneToOne, Strided
from .input_axis import InputAxis
from .inputs import Inputs
from .layer_layout import LayerLayout

RUN_ALONE = "each input run alone"


def joined(singles: Sequence[Arranged], layout: LayerLayout, inputs: Inputs) -> Arranged:
    """`singles` are one layer's outputs for each of the `inputs`."""
    outputs, following = [each.output for each in singles], layout.following
    plain = replace(layout, input_axis=InputAxis(), following=None)
    if following is None and len({each.shape for each in outputs}) == 1:
        spreads = [each.spread for each in outputs if each.spread is not None]
        values = torch.cat([each.values for each in outputs])
        whole = replace(outputs[0], values=values, spread=torch.cat(spreads) if spreads else None)
        arranged = plain.arrange(whole, inputs)
    else:
        tokens = list(map(_real_tokens, singles))
        as_tokens = LayerLayout(InputAxis(), 3, (2,))
        in_place = _in_place(tokens, following, inputs) if following else None
        if following and in_place is not None:
            as_tokens = replace(as_tokens, following=replace(following, axes=(1,)))
            output = Output(in_place, outputs[0].path)
        else:
            values, lengths = pad_sequence(tokens, batch_first=True), list(map(len, tokens))
            output = Output(values, outputs[0].path, are_tokens=True, lengths=lengths)
        arranged = as_tokens.arrange(output, inputs)
    return replace(arranged, phrases=(*arranged.phrases, RUN_ALONE))


def _real_tokens(single: Arranged) -> Tensor:
    tokens = single.as_tokens(single.output.values)[0]
    return tokens if single.real is None else tokens[single.real.ravel().nonzero()[0].tolist()]


def _in_place(tokens: list[Tensor], following: Following, inputs: Inputs) -> Tensor | None:
    """(B, T, H), with each token where it is in the padded batch. None if that is not known."""
    mask = inputs.masks[following.mask]
    if isinstance(following, OneToOne):
        size = following.n_before + mask.extent[0] + following.n_after
    elif isinstance(following, Strided):
        size = following.frames.likeliest(mask.extent[0])
    else:
        return None
    real = following.real(mask, (size,))
    if real.sum(1).tolist() != list(map(len, tokens)):
        return None
    padded = tokens[0].new_zeros((*real.shape, tokens[0].shape[1]))
    padded[torch.as_tensor(real, device=padded.device)] = torch.cat(tokens)
    return padded
