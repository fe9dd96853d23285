"""Which positions of each layer are real: a short input is run alone, without its padding."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from torch import Tensor

from ...errors import InputError
from . import locality
from .following import Following, OneToOne, Strided
from .frame_count import FrameCount
from .input_axis import distance
from .inputs import Inputs
from .masks import CHOSEN
from .probe import Heard, Probe, Specimen

TWO_AXES = (
    "Its output has the tokens on two axes, as attention weights do, so it has no units. Name "
    "the module that uses these weights."
)


class MaskExperiment:
    """For one mask of a batch, whose input 0 is the short one.

    Args:
        padded: Each layer's numbers on that batch, with the inputs on axis 0.
    """

    def __init__(
        self,
        probe: Probe,
        inputs: Inputs,
        name: str,
        specimens: Mapping[str, Specimen],
        padded: Mapping[str, Tensor],
    ) -> None:
        self._probe, self._inputs, self._name = probe, inputs, name
        self._specimens, self._padded = specimens, padded
        self._mask = inputs.masks[name]
        self._runs: list[tuple[slice, Inputs, Heard]] = []
        self.refusals: dict[str, InputError] = {}
        self.unplaced: set[str] = set()  # layers whose size did not show how they follow it

    @property
    def heard(self) -> list[Heard]:
        return [heard for _, _, heard in self._runs]

    def by_size(self) -> dict[str, Following]:
        """For the layers that get shorter with the input."""
        if len(self._mask.extent) == 1 and self._mask.members:
            for span in self._spans():
                short = self._inputs.take([0]).cropped(self._name, [span])
                self._runs.append((span, short, self._probe(short.batch)))
        found = {layer: self._following(layer) for layer in self._specimens}
        return {layer: each for layer, each in found.items() if each}

    def _spans(self) -> list[slice]:
        """Two lengths that differ by one, so that a stride or a window shows."""
        (span,), (length,) = self._mask.span(0), self._mask.extent
        if span.stop - span.start == length:
            span = slice(0, length - max(1, length // 4))
        longer = slice(span.start - 1, span.stop) if span.start else slice(0, span.stop + 1)
        return [each for each in (span, longer) if 0 < each.stop - each.start < length]

    def _following(self, layer: str) -> Following | None:
        specimen, shape = self._specimens[layer], tuple(self._padded[layer].shape)
        input_axis, extent = specimen.layout.input_axis, self._mask.extent
        if input_axis.packed_by is not None:
            return OneToOne(self._name, (1,)) if input_axis.packed_by == self._name else None
        if len(shape) < 3 and not input_axis.is_folded:
            return None
        positions = specimen.position_axes(shape)
        if len(extent) > 1:
            return Following(self._name, positions) if len(positions) == len(extent) else None
        shorts = [specimen.numbers_in(heard, layer, short) for _, short, heard in self._runs]
        same_size = tuple(axis for axis in positions if shape[axis] == extent[0])[:1]
        has_run = bool(shorts) and all(each is not None for each in shorts)
        if same_size and (self._name == CHOSEN or not has_run):
            return OneToOne(self._name, same_size)
        first = shorts[0] if has_run else None
        axes = (
            [] if first is None else [i for i in range(1, len(shape)) if first.shape[i] != shape[i]]
        )
        if len(axes) > 1 and self._mask.origin:
            self.refusals[layer] = InputError(TWO_AXES)
        elif len(axes) == 1:
            return self._by_counts(layer, axes[0], [each for each in shorts if each is not None])
        elif not axes and len(positions) == 1 and (size := shape[positions[0]]) > 1:
            may_follow = not has_run or size >= extent[0] or self._name == CHOSEN
            self.unplaced |= {layer} if may_follow else set()
        return None

    def _by_counts(self, layer: str, axis: int, shorts: list[Tensor]) -> Following:
        padded, (length,) = self._padded[layer], self._mask.extent
        counts = {length: padded.shape[axis]}
        for (span, _, _), short in zip(self._runs, shorts, strict=True):
            counts[span.stop - span.start] = short.shape[axis]
        n_added = counts[length] - length
        if n_added >= 0 and all(count - n == n_added for n, count in counts.items()):
            n_before = _tokens_before(padded, shorts[0], axis, self._runs[0][0], length)
            return OneToOne(self._name, (axis,), n_before, n_added - n_before)
        if n_added >= 0:
            self.unplaced.add(layer)  # it may fill a window by itself
        frames = FrameCount(length)
        for each in counts.items():
            frames.add(*each)
        return Strided(self._name, (axis,), frames)

    def could_shorten(self, layer: str) -> bool:
        return any(layer in heard.outputs for heard in self.heard)

    def by_locality(self, layers: set[str]) -> dict[str, Following]:
        """For a model that takes a fixed length, or pads its inputs further.

        Deep layers mix their positions. So layers of one size go by the one that shows it best.
        """
        found: dict[str, Following] = {}
        alike: dict[int, dict[str, int]] = defaultdict(dict)
        for layer in layers:
            shape = tuple(self._padded[layer].shape)
            for axis in self._specimens[layer].position_axes(shape)[:1]:
                alike[shape[axis]][layer] = axis
        if not (alike and self._mask.members):
            return found
        plain, changed, pattern = locality.of_sequence(self._inputs, self._name, 0)
        runs = [(self._probe(each.batch), each) for each in (plain, changed)]
        for size, axes in alike.items():
            matches: list[tuple[float, int | None]] = []
            for layer, axis in axes.items():
                before, after = (self._specimens[layer].numbers_in(h, layer, i) for h, i in runs)
                if before is None or after is None or before.shape != after.shape:
                    continue
                change = locality.change_by_position(before, after, axis)
                matches += locality.offsets(change, pattern)
                if change.shape[1] == size:
                    evenly = locality.stretched(pattern, [size])
                    matches.append((locality.correlation(change, evenly), None))
            best, offset = max(matches, key=lambda match: match[0], default=(0.0, None))
            n_cells = min(pattern.shape[1], locality.MOST_STRETCHES)
            for layer, axis in axes.items() if locality.is_match(best, n_cells) else ():
                if offset is not None:
                    found[layer] = OneToOne(self._name, (axis,), offset, pads_itself=True)
                elif not self.could_shorten(layer):
                    found[layer] = Following(self._name, (axis,))
        return found


def _tokens_before(padded: Tensor, short: Tensor, axis: int, span: slice, length: int) -> int:
    """How many of the added tokens come first: the number with which the two runs agree best."""
    size = padded.shape[axis]
    whole, alone = padded[0].movedim(axis - 1, 0), short[0].movedim(axis - 1, 0)

    def mismatch(n_before: int) -> float:
        body = range(n_before + span.start, n_before + span.stop)
        return distance(whole[[*range(n_before), *body, *range(n_before + length, size)]], alone)

    return min(range(size - length, -1, -1), key=mismatch)


def with_following(specimen: Specimen, following: Following, n_axes: int) -> None:
    """An axis that follows the inputs has no units. If no other is known to, all others have."""
    others = [axis for axis in range(1, n_axes) if axis not in following.axes]
    units = [axis for axis in specimen.traced_units or () if axis in others]
    unit_axes = tuple(units or others)
    specimen.layout = replace(specimen.layout, following=following, unit_axes=unit_axes, doubt=None)


def real_tokens(
    specimen: Specimen, heard: Heard, layer: str, inputs: Inputs, row: int
) -> Tensor | None:
    """(n, H) of one input."""
    numbers = specimen.numbers_in(heard, layer, inputs)
    try:
        arranged = (
            None if numbers is None else specimen.layout.arrange(heard.outputs[layer], inputs)
        )
    except InputError:  # its size depends on more than the mask, so it is taken whole
        arranged = replace(specimen.layout, following=None).arrange(heard.outputs[layer], inputs)
    if arranged is None:
        return None
    tokens = arranged.as_tokens(numbers)[row]
    real = np.ones(len(tokens), bool) if arranged.real is None else arranged.real[row].ravel()
    return tokens[real.nonzero()[0].tolist()]
