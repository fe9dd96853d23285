"""From a model and its batches to held-out rows. The callback and `evaluate_model` share it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from torch import nn

from ..errors import InputError, OnceWarner
from .batches import copied, first_view, real_tokens
from .labels.examples import Examples, ExampleSource, check_examples
from .labels.factor_search import Factors, FactorSource, check_factors, find_factors
from .labels.factors import FactorArrays
from .labels.group_source import Groups, check_groups, ids_in, origin_of
from .latents.encoder import Encode, check_encode, encoder_of
from .latents.layer_listener import LayerListener
from .latents.outputs import OF_CALLBACK, Output, read_layer_output, read_output
from .latents.places import LatentsNotFoundError
from .layout.producers import Producers
from .lending.sharded import with_whole_parameters
from .options import RowOptions
from .rows.batch_reader import Batch
from .rows.held_out_rows import HeldOutRows
from .rows.layer_rows import OWN, LayerRows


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


@dataclass(frozen=True)
class BatchView:
    """One batch, as the model is to get it and as its factors are to be read."""

    model: nn.Module
    to_encode: Any
    with_factors: Any

    def factors(self, source: FactorSource) -> FactorArrays:
        return source(self.with_factors)

    def ids(self, groups: Groups) -> Any:
        return ids_in(self.with_factors, groups)

    def running(self, call: Callable[[Any], Any], has_run: bool) -> Any:
        """`call(to_encode)`, which runs the model unless it `has_run` already."""
        batch = copied(self.to_encode)  # what the model does to it must not reach the factors
        return call(batch) if has_run else with_whole_parameters(self.model, partial(call, batch))


class ModelReader:
    def __init__(
        self, model: nn.Module, picks: Picks, options: RowOptions, warn_once: OnceWarner
    ) -> None:
        self._picks, self._options, self._warn_once = picks, options, warn_once
        has_own = picks.encode is not None or not options.layers
        self._encoder = encoder_of(picks.encode, model, warn_once) if has_own else None
        self._layers: LayerListener[LayerRows] | None = None
        if options.layers:
            self._layers = LayerListener(model, options.layers, picks.forward, warn_once)
        elif picks.forward:
            raise InputError("forward= only runs the model for layers=. Pass those too.")
        self._examples = ExampleSource(picks.examples)
        self._factor_source: FactorSource | None = None
        self._listeners = [each for each in (self._encoder, self._layers) if each]
        # If so, the user's step must run once more, uncompiled, for us to listen to it.
        self.is_in_compiled_code = any(each.may_run_compiled for each in self._listeners)

    @property
    def n_missed(self) -> int:
        """How many of the submodules that it listens to the step has not called."""
        return sum(each.n_missed for each in self._listeners)

    @property
    def listens(self) -> bool:
        """Whether it takes anything from the user's own step."""
        return bool(self._layers) or bool(self._encoder and self._encoder.listens)

    def listen(self, rows: HeldOutRows, view: BatchView) -> None:
        """The user's step is about to run on this batch."""
        if self._encoder:
            self._encoder.listen()
        self._listen_to_layers(rows, view)

    def close(self) -> None:
        """The pass has ended. The next one may have other batches."""
        self._factor_source = None
        self.stop_listening()

    def stop_listening(self) -> None:
        if self._encoder:
            self._encoder.stop_listening()
        if self._layers:
            self._layers.stop()

    def add(self, rows: HeldOutRows, view: BatchView, has_run: bool) -> None:
        """`has_run` says that the user's step has run on this batch, while this listened."""
        encoder, layers, read = self._encoder, self._layers, {}
        if not has_run:
            self._listen_to_layers(rows, view)  # the encoder may run them
        elif layers:
            layers.stop()
        if encoder:
            output = read_output(self._encoded(view, has_run), OF_CALLBACK)
            if not output.shape[0]:
                return
            output = replace(output, producers=encoder.producers)
            read[OWN] = rows.read(OWN, self._batch(output, str(encoder), view))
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

    def _encoded(self, view: BatchView, has_run: bool) -> Any:
        encoder = self._encoder
        assert encoder is not None
        try:
            return view.running(lambda batch: encoder(batch, has_run), has_run and encoder.listens)
        except InputError:
            raise
        except Exception as error:
            raise LatentsNotFoundError(f"Encoding a batch failed with {error!r}.") from error

    def _batch(self, output: Output, origin: str, view: BatchView) -> Batch:
        picks = self._picks
        if self._factor_source is None:
            were_named = bool(self._options.factor_names)
            found = find_factors(
                picks.factors, view.with_factors, output.shape, were_named, picks.groups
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
