"""What the experiments on one batch have shown, and for which later batches that holds."""

from collections.abc import Mapping
from dataclasses import InitVar, dataclass, field

from ...errors import InputError
from .following import Strided
from .inputs import Inputs, Packing
from .layer_layout import LayerLayout, MisfitError
from .probe import Probe


@dataclass
class Findings:
    """A layer that is in neither `layouts` nor `refusals` could not be tried.

    Attributes:
        show_padding: Layers that an input's padding changes, at its real positions.
        runs_alone: Whether the model runs on one input without its padding.
        mix_inputs: Layers in which an input's numbers depend on the rest of its batch.
        unmatched: Layers with positions that could not be matched to the batch's padding.
        repeats: Calls that gave what an earlier one gave.
        irregular: Calls that some runs made and others did not.
        is_conclusive: Whether every layer told two inputs apart.
    """

    inputs: InitVar[Inputs]
    layouts: dict[str, LayerLayout] = field(default_factory=dict)
    refusals: dict[str, InputError] = field(default_factory=dict)
    show_padding: list[str] = field(default_factory=list)
    runs_alone: bool = False
    mix_inputs: list[str] = field(default_factory=list)
    unmatched: list[str] = field(default_factory=list)
    repeats: set[str] = field(default_factory=set)
    irregular: set[str] = field(default_factory=set)
    is_conclusive: bool = False

    def __post_init__(self, inputs: Inputs) -> None:
        """It keeps the outline of the batch, and not its numbers."""
        self.packing: Packing = inputs.packing
        self._count, self._had_padding = inputs.count, inputs.has_padding
        self._shortest = _shortest(inputs)

    def hold_for(self, inputs: Inputs) -> bool:
        """Not if this batch can show what that one could not."""
        shortest = _shortest(inputs)
        is_much_shorter = any(2 * shortest.get(name, 0) < n for name, n in self._shortest.items())
        return (
            shortest.keys() == self._shortest.keys()
            and (self._count > 1 or inputs.count == 1)
            and (self._had_padding or not inputs.has_padding)
            and not (is_much_shorter and any(map(_has_loose_positions, self.layouts.values())))
        )

    def count_frames(self, probe: Probe, inputs: Inputs) -> None:
        """Run those inputs alone for whose length a layer's number of frames is still open."""
        for name, mask in inputs.masks.items():
            strided = {
                layer: (layout, layout.following)
                for layer, layout in self.layouts.items()
                if isinstance(layout.following, Strided) and layout.following.mask == name
            }
            for row, length in enumerate(mask.lengths().tolist() if strided else ()):
                is_open = any(own.frames.of(length) is None for _, own in strided.values())
                if is_open and length < mask.extent[0]:
                    short = inputs.take([row]).cropped(name, mask.span(row))
                    _note_frames(strided, probe, short, length)


def _has_loose_positions(layout: LayerLayout) -> bool:
    """They follow no mask, as far as was seen. A long stride may have hidden that."""
    return layout.following is None and layout.n_axes > 1 + len(layout.unit_axes)


def _note_frames(
    strided: Mapping[str, tuple[LayerLayout, Strided]], probe: Probe, short: Inputs, length: int
) -> None:
    outputs = probe(short.batch).outputs
    for layer in strided.keys() & outputs.keys():
        layout, following = strided[layer]
        try:
            shape = layout.to_front(outputs[layer], short)[0].shape
        except MisfitError:
            continue
        following.frames.add(length, shape[following.axes[0]])


def _shortest(inputs: Inputs) -> dict[str, int]:
    """Graphs have no padding, whatever their sizes."""
    masks = {} if inputs.packing == "graphs" else inputs.masks
    return {name: int(mask.lengths().min()) for name, mask in masks.items()}
