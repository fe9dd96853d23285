"""The layers of one batch: heard in the user's step or in a pass of our own, and arranged."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

from torch import Tensor

from ..errors import InputError
from .batch_view import BatchView
from .labels.batch_labels import LabelReader
from .labels.by_position import NO_SUCH_POSITIONS
from .latents.layer_choice import name_of_call
from .latents.layer_listener import LayerListener
from .latents.outputs import OF_CALLBACK, read_layer_output, without_unnamed_spread
from .layout.alone import joined
from .layout.arranged import Arranged
from .layout.inputs import Inputs
from .layouts import IN_CHUNKS, Layouts
from .rows.batch_reader import Batch
from .rows.held_out_rows import HeldOutRows
from .rows.layer_rows import LayerRows

Read = Callable[[str, Arranged], LayerRows]


class LayerReader:
    def __init__(self, listener: LayerListener[Any], layouts: Layouts, labels: LabelReader) -> None:
        self.listener, self.layouts, self._labels = listener, layouts, labels
        self.inputs: Inputs | None = None  # of the batch that it is prepared for

    def prepare(self, view: BatchView) -> None:
        self.inputs = self.layouts.prepare(view, partial(self._labels.shapes, view))
        findings = self.layouts.findings
        self.listener.expect(self.layouts.later_calls(), findings.repeats if findings else ())

    def listen(self, rows: HeldOutRows, view: BatchView) -> None:
        read, inputs = self._reading(rows, view), self.inputs
        self.listener.listen(
            lambda name, output: read(name, self.arranged(view, inputs, name, output))
        )

    def _reading(self, rows: HeldOutRows, view: BatchView) -> Read:
        labels = cache(partial(self._labels.read, view, self.inputs))
        return lambda name, own: rows.read(name, Batch(own, labels(), repr(name), OF_CALLBACK))

    def arranged(self, view: BatchView, inputs: Inputs | None, name: str, output: Any) -> Arranged:
        own, layout = read_layer_output(output), self.layouts.layout_of(name)
        if not (layout and layout.has_spread):
            own = without_unnamed_spread(own)
        return self.layouts.arrange(name, own, inputs, partial(self._labels.shapes, view))

    def read(self, rows: HeldOutRows, view: BatchView, may_run_alone: bool) -> dict[str, LayerRows]:
        """If the layers have not been heard, this runs the model."""
        findings, inputs, listener = self.layouts.findings, self.inputs, self.listener
        is_changed = findings is not None and findings.runs_alone and bool(findings.show_padding)
        runs_alone = may_run_alone and is_changed and not listener.has_heard
        if runs_alone and inputs and (inputs.has_padding or inputs.packing == "listed"):
            heard = self._read_alone(self._reading(rows, view), view, inputs)
        else:
            heard = view.running(listener.hear_all, listener.has_heard) | self._chunks()
        read = listener.usable(_on_the_same_positions(heard))
        self.layouts.warn_of(read, runs_alone)
        return read

    def _chunks(self) -> dict[str, InputError]:
        """Folded tokens that were cut into more calls than the experiment's few inputs needed."""
        findings = self.layouts.findings
        if findings is None:
            return {}
        known = {*findings.layouts, *findings.refusals, *findings.irregular}
        return {
            name: InputError(IN_CHUNKS)
            for name, count in self.listener.hooks.n_calls.items()
            if name in findings.layouts
            and findings.layouts[name].input_axis.is_folded
            and name_of_call(name, count) not in known
        }

    def _read_alone(self, read: Read, view: BatchView, inputs: Inputs) -> dict[str, Any]:
        singles = [self._hear_alone(view, inputs.alone(row)) for row in range(inputs.count)]
        heard: dict[str, Any] = {}
        for name in [name for name in singles[0] if all(name in each for each in singles)]:
            parts = [each.pop(name) for each in singles]
            try:
                for error in (each for each in parts if isinstance(each, Exception)):
                    raise error
                if layout := self.layouts.layout_of(name):
                    heard[name] = read(name, joined(parts, layout, inputs))
            except InputError as error:
                heard[name] = error
        return heard

    def _hear_alone(self, view: BatchView, single: Inputs) -> dict[str, Any]:
        def keep(name: str, output: Any) -> Arranged:
            arranged = self.arranged(view, single, name, output)
            values: Tensor = arranged.output.values.clone()  # a later layer may work in place
            return replace(arranged, output=replace(arranged.output, values=values))

        self.listener.listen(keep)
        return dict(view.with_batch(single.batch).running(self.listener.hear_all, has_run=False))


def _on_the_same_positions(heard: dict[str, Any]) -> dict[str, Any]:
    """If some layers have a position for each label, the others cannot be read."""
    read = {name: own for name, own in heard.items() if isinstance(own, LayerRows)}
    lacking = [name for name, own in read.items() if not any(own.reader.label_maps)]
    if len(lacking) == len(read):
        return heard
    return heard | dict.fromkeys(lacking, InputError(NO_SUCH_POSITIONS))
