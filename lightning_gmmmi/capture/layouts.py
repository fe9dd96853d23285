"""The layouts of a model's outputs, batch after batch: tried out, kept, and said aloud."""

from collections.abc import Callable, Collection
from functools import partial

import numpy as np

from ..errors import InputError, OnceWarner
from .batch_view import BatchView
from .latents.layer_choice import layer_of
from .latents.layer_listener import listed
from .latents.outputs import OF_CALLBACK, Output
from .layout.arranged import Arranged
from .layout.experiment import WithoutInputsError, find_layouts
from .layout.findings import Findings
from .layout.guesses import GuessedLayout
from .layout.inputs import Inputs, Packing, packings_of
from .layout.layer_layout import LayerLayout
from .layout.probe import Heard
from .rows.layer_rows import OWN

LabelShapes = Callable[[], Collection[tuple[int, ...]]]  # of a batch's factors

IN_CHUNKS = (
    "It runs once for each step or chunk of a batch, so no one call has all tokens. Name the "
    "module that holds it."
)
SHOWS_PADDING = (
    "Padding changes {} at an input's real positions, so it may seem to know an input's length. "
    "Give the model its mask and position_ids, or pad on the right, or use batches of one input. "
    "evaluate_model(layers=...) runs such inputs alone."
)
MIXES_INPUTS = (
    "In {}, an input's numbers depend on the rest of its batch, as under batch statistics or "
    "attention along the wrong axis. The MI then depends on how the batches are made: shuffle "
    "them, and keep their size."
)
UNMATCHED = (
    "The mask could not be matched to the positions of {}, so all of them are read. If some are "
    "padding, pass mask=lambda batch: ... with a mask of the layer's own positions."
)
STACKED = (
    "{} runs on each input {} times in one call, as on several views of it, and those are taken "
    "for its positions. To read the first alone, pass pooling='first'."
)


class Layouts:
    """Of the layers, or of the latents. A model keeps its layout as it trains.

    Args:
        probe: It runs the model on a batch.
        see: It gives a batch as its inputs, if they are packed in this way.
    """

    def __init__(
        self,
        probe: Callable[[BatchView], Heard],
        see: Callable[[BatchView, Packing], Inputs],
        warn_once: OnceWarner,
    ) -> None:
        self._probe, self._see, self._warn_once = probe, see, warn_once
        self.findings: Findings | None = None
        self._guesses: dict[str, GuessedLayout] = {}

    def end_pass(self) -> None:
        """What an untrained model could not show, it may show next time."""
        self._guesses = {}
        if self.findings and not self.findings.is_conclusive:
            self.findings = None

    def prepare(self, view: BatchView, label_shapes: LabelShapes) -> Inputs | None:
        """Make the experiments that this batch calls for. None if it cannot be taken apart."""
        packings, findings = list(packings_of(view.to_encode)), self.findings
        if findings and findings.packing in ("first", "second") and packings[:1] != ["listed"]:
            packings = [findings.packing] * bool(packings)  # its labels may no longer tell
        seen = [self._see(view, packing) for packing in packings]
        if not seen or not seen[0].count:
            return None

        def probe(batch: object) -> Heard:
            return self._probe(view.with_batch(batch))

        if findings is None or findings.packing not in packings or not findings.hold_for(seen[0]):
            self.findings = findings = find_layouts(probe, seen, label_shapes())
            if findings is None:
                return None
            _refuse_chunks(findings)
        inputs = seen[packings.index(findings.packing)]
        findings.count_frames(probe, inputs)
        return inputs

    def layout_of(self, name: str) -> LayerLayout | None:
        """None if it could not be tried, or was refused."""
        return self.findings.layouts.get(name) if self.findings else None

    def arrange(
        self,
        name: str,
        output: Output,
        inputs: Inputs | None,
        label_shapes: LabelShapes,
    ) -> Arranged:
        refusal = self.findings.refusals.get(name) if self.findings else None
        if inputs and refusal and not _is_as_meant(name, refusal, output, inputs, label_shapes):
            raise refusal
        if inputs and not refusal and (layout := self.layout_of(name)):
            return layout.arrange(output, inputs)
        masks = [mask.real for mask in inputs.masks.values()] if inputs else []
        mask: np.ndarray | None = masks[0] if masks and len(output.shape) > 2 else None
        if name not in self._guesses:
            self._guesses[name] = GuessedLayout.of(output, mask, label_shapes(), OF_CALLBACK)
        arranged = self._guesses[name].arrange(output, mask)
        if mask is not None and arranged.real is None and not mask.all():
            self._warn(UNMATCHED, [name])
        return arranged

    def later_calls(self) -> set[str]:
        """Those that are laid out as their layer's first call is, and hold something new."""
        findings = self.findings
        if findings is None:
            return set()
        irregular = set(map(layer_of, findings.irregular))
        kinds = {name: _kind(layout) for name, layout in findings.layouts.items()}
        return {
            name
            for name, kind in kinds.items()
            if name != (layer := layer_of(name))
            and kind == kinds.get(layer)
            and layer not in irregular
            and name not in findings.repeats
        }

    def warn_of(self, names: Collection[str], were_run_alone: bool) -> None:
        """What the experiments have found against the layers that are read."""
        if (findings := self.findings) is None:
            return
        among = partial(filter, names.__contains__)
        self._warn(MIXES_INPUTS, [*among(findings.mix_inputs)])
        if not were_run_alone:
            self._warn(SHOWS_PADDING, [*among(findings.show_padding)])
            self._warn(UNMATCHED, [*among(findings.unmatched)])
        for name in among(findings.layouts):
            layout = findings.layouts[name]
            is_stacked = layout.input_axis.is_folded and layout.input_axis.n_blocks != 1
            if is_stacked and not layout.following:
                count = layout.input_axis.n_blocks or "several"
                self._warn_once("stacked", STACKED.format(_called([name]).capitalize(), count))

    def _warn(self, text: str, names: list[str]) -> None:
        if names:
            self._warn_once(text, text.format(_called(names)))


def _is_as_meant(
    name: str, refusal: InputError, output: Output, inputs: Inputs, label_shapes: LabelShapes
) -> bool:
    """Whether the user has taken care of what the experiment refuses."""
    if name == OWN and isinstance(refusal, WithoutInputsError):
        return True  # a function may hand over what the step has computed, whatever it is given
    n_rows = output.shape[0]
    are_picked_alike = {shape[:1] for shape in label_shapes()} == {(n_rows,)}
    return len(output.shape) == 2 and n_rows != inputs.count and are_picked_alike


def _called(names: list[str]) -> str:
    return "the encoder's output" if names == [OWN] else f"the layer(s) {listed(names)}"


def _kind(layout: LayerLayout) -> tuple[bool, str | None]:
    return layout.input_axis.is_folded, layout.following.mask if layout.following else None


def _refuse_chunks(findings: Findings) -> None:
    """A layer whose number of calls varies is read only if its first has a whole sequence."""
    for layer in {layer_of(name) for name in findings.irregular if name != layer_of(name)}:
        if layer in findings.layouts and findings.layouts[layer].following is None:
            findings.refusals[layer] = InputError(IN_CHUNKS)
