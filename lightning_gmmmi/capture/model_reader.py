"""From a model and its batches to held-out rows. The callbacks and `evaluate_model` share it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from torch import nn

from ..errors import InputError, OnceWarner
from .batch_view import BatchView
from .batches import is_graphs
from .labels.batch_labels import LabelReader
from .labels.examples import ExampleSource
from .labels.ignored_labels import ignore_indices
from .labels.views import ONLY_A_VIEW, has_views, items_with_views
from .latents.decoder_inputs import has_decoder_of_tokens
from .latents.layer_listener import LayerListener
from .latents.outputs import OF_CALLBACK, Output
from .latents.source import LatentSource
from .layer_reader import LayerReader
from .layout.inputs import Inputs, Packing
from .layout.unmasked import padding_without_mask
from .layouts import Layouts
from .lending.loan import has_unmade_weights
from .options import RowOptions
from .picks import Picks
from .probes import Probes
from .rows.batch_reader import Batch
from .rows.held_out_rows import HeldOutRows
from .rows.layer_rows import OWN, LayerRows
from .tracing.nested import tensors_in


def _as_it_is(batch: Any, casts_labels: bool = True) -> Any:
    return batch


class ModelReader:
    """`place` moves what the model gets for its layers, if batches are not on its device yet."""

    def __init__(
        self,
        model: nn.Module,
        picks: Picks,
        options: RowOptions,
        warn_once: OnceWarner,
        place: Callable[..., Any] = _as_it_is,
    ) -> None:
        self._model, self._picks, self._warn_once = model, picks, warn_once
        self._source: LatentSource | None = None
        if picks.encode is not None or not options.layers:
            self._source = LatentSource(model, picks.encode, options, warn_once)
        listener: LayerListener[Any] | None = None
        if options.layers:
            listener = LayerListener(model, options.layers, picks.forward, place, warn_once)
        elif picks.forward:
            raise InputError("forward= only runs the model for layers=. Pass those too.")
        self._listeners = [each for each in (self._source, listener) if each]
        self._ignore_indices = ignore_indices(model)
        self._has_decoder = has_decoder_of_tokens(model)
        self._examples = ExampleSource(picks.examples)
        self._labels = LabelReader(picks, bool(options.factor_names), self._views, warn_once)
        self._probes = Probes(model, self._source, listener, place)
        self._own_layout = Layouts(self._probes.of_latents, self._inputs, warn_once)
        self.layers: LayerReader | None = None
        if listener:
            layouts = Layouts(self._probes.of_layers, self._inputs, warn_once)
            self.layers = LayerReader(listener, layouts, self._labels)
        self._is_prepared = False  # for the batch in hand
        # If so, the user's step must run once more, uncompiled, for us to listen to it.
        self.is_in_compiled_code = any(each.may_run_compiled for each in self._listeners)
        self.is_listening = False  # to all that it needs of the batch in hand

    @property
    def n_missed(self) -> int:
        """How many of the submodules that it listens to the step has not called."""
        return sum(each.n_missed for each in self._listeners)

    @property
    def listens(self) -> bool:
        """Whether it takes anything from the user's own step."""
        return bool(self.layers) or bool(self._source and self._source.listens)

    def prepare(self, view: BatchView) -> None:
        """Find out what to listen to, and how it is laid out. A lazy layer must have run first."""
        if self._source:
            self._source.prepare(view)
            self.is_in_compiled_code |= self._source.may_run_compiled
        if not (self._is_prepared or has_unmade_weights(self._model)):
            self._experiment(view)

    def _experiment(self, view: BatchView) -> None:
        self._is_prepared = True
        try:
            if self.layers:
                self.layers.prepare(view)
            self._labels.find_shift(view, self._probes.watch_loss)
        finally:
            self._probes.finish(view)

    def listen(self, rows: HeldOutRows, view: BatchView) -> None:
        """The user's step is about to run on this batch."""
        if self._source:
            self._source.listen()
        if self.layers and self._is_prepared:
            self.layers.listen(rows, view)
        self.is_listening = self._is_prepared or not self.layers

    def close(self) -> None:
        """The pass has ended. The next one may have other batches."""
        self.stop_listening()
        self._labels.end_pass()
        self._own_layout.end_pass()
        if self.layers:
            self.layers.layouts.end_pass()
            self.layers.inputs = None
        if self._source:
            self._source.end_pass()

    def stop_listening(self) -> None:
        self._is_prepared = self.is_listening = False
        if self._source:
            self._source.stop_listening()
        if self.layers:
            self.layers.listener.stop()

    def add(self, rows: HeldOutRows, view: BatchView, has_run: bool) -> None:
        """`has_run` says that the user's step has run on this batch, while this listened."""
        try:
            self._add(rows, view, has_run)
        finally:
            self.stop_listening()

    def _add(self, rows: HeldOutRows, view: BatchView, has_run: bool) -> None:
        source, layers, inputs = self._source, self.layers, None
        if layers and view.is_empty:
            return
        if not self._is_prepared:
            self._experiment(view)
        if layers and has_run and self.is_listening:
            layers.listener.stop()
        elif layers:
            layers.listen(rows, view)  # the encoder may run them
        own = source.read(view, has_run) if source else None
        if own and not own[0].shape[0]:
            return
        read: dict[str, LayerRows] = {}
        if layers:
            may_run_alone = not (
                source or view.step or view.stays_whole or self._probes.is_in_lockstep
            )
            read, inputs = layers.read(rows, view, may_run_alone), layers.inputs
        if own:
            own_rows, own_inputs = self._read_own(rows, view, *own)
            read, inputs = {OWN: own_rows, **read}, inputs or own_inputs
        if not self._labels.is_settled:
            self._settle_labels(view, inputs, read)
        labels = self._labels.read(view, inputs)
        for name, each in read.items():
            if not any(each.reader.label_maps):  # the first batch may have settled on others
                read[name] = replace(each, factors=[*map(each.like, labels.factors.values)])
        rows.ignore_indices = self._ignore_indices
        rows.add(read, labels, self._examples(view.to_encode))

    def _read_own(
        self, rows: HeldOutRows, view: BatchView, output: Output, origin: str
    ) -> tuple[LayerRows, Inputs | None]:
        assert self._source is not None
        # Rows that the user's function gives, or that a trace has followed, need no experiment.
        is_known = self._source.is_function or self._source.is_checked
        shapes, inputs = partial(self._labels.shapes, view), None
        if len(output.shape) > 2 or not is_known or is_graphs(view.to_encode):
            try:
                inputs = self._own_layout.prepare(view, shapes)
            finally:
                self._probes.finish(view)
        arranged = self._own_layout.arrange(OWN, output, inputs, shapes)
        self._own_layout.warn_of([OWN], were_run_alone=False)
        batch = Batch(arranged, self._labels.read(view, inputs), origin, OF_CALLBACK)
        return rows.read(OWN, batch), inputs

    def _settle_labels(
        self, view: BatchView, inputs: Inputs | None, read: dict[str, LayerRows]
    ) -> None:
        by_position = any(any(each.reader.label_maps) for each in read.values())
        self._labels.settle(view, None if by_position else len(next(iter(read.values())).means))
        is_pooled = any(each.reader.pooling not in ("flatten", "each") for each in read.values())
        if inputs and is_pooled and (warning := padding_without_mask(inputs)):
            self._warn_once("no mask", warning)

    def _inputs(self, view: BatchView, packing: Packing) -> Inputs:
        return Inputs.of(view.to_encode, packing, self._picks.mask, self._has_decoder)

    def _views(self, view: BatchView) -> set[int]:
        """The items of the batch that are further views of the inputs. It warns of views."""
        outcome, batch = self._source.outcome if self._source else None, view.to_encode
        tensors = tensors_in(batch)
        seen = [tensors[place] for place in outcome.further_views] if outcome else []
        items = items_with_views(batch, seen, self._picks.factors, self._picks.groups)
        is_view = has_views(batch, items) or bool(
            self.listens and outcome and outcome.is_random_view
        )
        if is_view and view.is_held_out and not callable(self._picks.encode):
            self._warn_once("views", ONLY_A_VIEW)
        return items
