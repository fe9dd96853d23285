"""From a model and its batches to held-out rows. The callback and `evaluate_model` share it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from torch import nn

from ..errors import InputError, OnceWarner
from .batch_view import BatchView
from .batches import first_view, real_tokens
from .labels.examples import Examples, ExampleSource, check_examples
from .labels.factor_search import Factors, FactorSource, check_factors, find_factors
from .labels.group_source import Groups, check_groups, origin_of
from .labels.views import ONLY_A_VIEW, has_views, items_with_views
from .latents.encoder import Encode, check_encode
from .latents.layer_listener import LayerListener
from .latents.outputs import OF_CALLBACK, Output, read_layer_output
from .latents.source import LatentSource
from .layout.producers import Producers
from .options import RowOptions
from .rows.batch_reader import Batch
from .rows.held_out_rows import HeldOutRows
from .rows.layer_rows import OWN, LayerRows
from .tracing.nested import tensors_in


@dataclass(frozen=True)
class Picks:
    """The options that say where in the model and in a batch things are."""

    encode: Encode
    factors: Factors
    groups: Groups
    examples: Examples
    forward: Callable[[Any, Any], Any] | None = None

    def __post_init__(self) -> None:
        check_encode(self.encode)
        check_factors(self.factors)
        check_groups(self.groups)
        check_examples(self.examples)
        is_function = callable(self.forward) and not isinstance(self.forward, nn.Module)
        if not (self.forward is None or is_function):
            raise InputError("forward must be a function of the model and a batch.")


class ModelReader:
    def __init__(
        self, model: nn.Module, picks: Picks, options: RowOptions, warn_once: OnceWarner
    ) -> None:
        self._picks, self._options, self._warn_once = picks, options, warn_once
        has_own = picks.encode is not None or not options.layers
        self._source: LatentSource | None = None
        if has_own:
            self._source = LatentSource(model, picks.encode, options, warn_once)
        self._layers: LayerListener[LayerRows] | None = None
        if options.layers:
            self._layers = LayerListener(model, options.layers, picks.forward, warn_once)
        elif picks.forward:
            raise InputError("forward= only runs the model for layers=. Pass those too.")
        self._examples = ExampleSource(picks.examples)
        self._factor_source: FactorSource | None = None
        self._listeners = [each for each in (self._source, self._layers) if each]
        # If so, the user's step must run once more, uncompiled, for us to listen to it.
        self.is_in_compiled_code = any(each.may_run_compiled for each in self._listeners)

    @property
    def n_missed(self) -> int:
        """How many of the submodules that it listens to the step has not called."""
        return sum(each.n_missed for each in self._listeners)

    @property
    def listens(self) -> bool:
        """Whether it takes anything from the user's own step."""
        return bool(self._layers) or bool(self._source and self._source.listens)

    def prepare(self, view: BatchView) -> None:
        """Find out what to listen to. It does so once in each pass."""
        if self._source:
            self._source.prepare(view)
            self.is_in_compiled_code |= self._source.may_run_compiled

    def listen(self, rows: HeldOutRows, view: BatchView) -> None:
        """The user's step is about to run on this batch."""
        if self._source:
            self._source.listen()
        self._listen_to_layers(rows, view)

    def close(self) -> None:
        """The pass has ended. The next one may have other batches."""
        self._factor_source = None
        self.stop_listening()
        if self._source:
            self._source.end_pass()

    def stop_listening(self) -> None:
        if self._source:
            self._source.stop_listening()
        if self._layers:
            self._layers.stop()

    def add(self, rows: HeldOutRows, view: BatchView, has_run: bool) -> None:
        """`has_run` says that the user's step has run on this batch, while this listened."""
        source, layers, read = self._source, self._layers, {}
        if not has_run:
            self._listen_to_layers(rows, view)  # the encoder may run them
        elif layers:
            layers.stop()
        if source:
            output, origin = source.read(view, has_run)
            if not output.shape[0]:
                return
            read[OWN] = rows.read(OWN, self._batch(output, origin, view))
        if (
            layers
            and (inputs := first_view(view.to_encode)) is not None
            and inputs.shape[:1] == (0,)
        ):
            layers.stop()
            return
        if layers:
            read |= view.running(layers.take, layers.has_heard)
        rows.add(read, self._examples(view.to_encode))

    def _listen_to_layers(self, rows: HeldOutRows, view: BatchView) -> None:
        def read(name: str, output: Any, producers: Producers) -> LayerRows:
            own = replace(read_layer_output(output), producers=producers)
            return rows.read(name, self._batch(own, repr(name), view))

        if self._layers:
            self._layers.listen(read)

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

    def _batch(self, output: Output, origin: str, view: BatchView) -> Batch:
        picks = self._picks
        if self._factor_source is None:
            were_named = bool(self._options.factor_names)
            views = self._views(view)
            found = find_factors(
                picks.factors, view.with_factors, output.shape, were_named, picks.groups, views
            )
            if found.warning:
                self._warn_once(found.warning, found.warning)
            self._factor_source = found
        source = self._factor_source
        mask = real_tokens(view.to_encode) if len(output.shape) > 2 else None
        groups = view.ids(picks.groups), origin_of(picks.groups)
        inputs, origins = first_view(view.to_encode), (origin, source.name)
        shape = () if inputs is None or inputs.is_nested else tuple(inputs.shape)
        return Batch(output, view.factors(source), mask, *origins, OF_CALLBACK, *groups, shape)
