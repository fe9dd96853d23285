"""The runs that experiments on a layout need: the user's own step, or else the model."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import replace
from typing import Any

from torch import Tensor, nn
from torch.jit import ScriptModule

from ..errors import InputError
from .batch_view import BatchView
from .batches import copied
from .latents.calls import Caller, entrances, with_labels
from .latents.layer_listener import LayerListener
from .latents.outputs import Output, read_layer_output
from .latents.rehearsals import Rehearsal, Restart, of_step
from .latents.signatures import signature_of
from .latents.source import LatentSource
from .layout.probe import Heard
from .lending.collectives import Lockstep
from .lending.muted import EndOfPass
from .rows.layer_rows import OWN


class Probes:
    """Each run is seeded alike, and leaves no trace."""

    def __init__(
        self,
        module: nn.Module,
        source: LatentSource | None,
        layers: LayerListener[Any] | None,
        place: Callable[..., Any],
    ) -> None:
        self._module, self._source, self._layers, self._place = module, source, layers, place
        self._lockstep = Lockstep(module)
        self._has_looked_for_direct_calls = False

    @property
    def is_in_lockstep(self) -> bool:
        return self._lockstep.is_needed

    def finish(self, view: BatchView) -> None:
        """After the runs on each batch, however many."""
        self._lockstep.finish(lambda: self._first_way(view).run(view, nullcontext()))

    def _step(self, view: BatchView) -> Rehearsal | None:
        return of_step(self._module, view.step.name) if view.step else None

    def _ways(self, view: BatchView) -> Iterator[Rehearsal]:
        """In the order in which a real batch would reach the layers."""
        source, layers = self._source, self._layers
        if step := self._step(view):
            yield step
        elif source:
            yield Rehearsal("encode", self._module, lambda own, _: source.read(own, has_run=False))
        if layers:
            yield self._calling(layers.caller)

    def _first_way(self, view: BatchView) -> Rehearsal:
        return next(self._ways(view))

    def _calling(self, caller: Caller) -> Rehearsal:
        def call(view: BatchView, restart: Restart) -> Any:
            return caller(copied(view.to_encode), restart)

        return Rehearsal("forward()", self._module, call)

    def _run(
        self, way: Rehearsal, view: BatchView, watching: Any, restart: Restart = lambda: None
    ) -> bool:
        return way.run(view, _both(self._lockstep.one_run(), watching), restart)

    def of_layers(self, view: BatchView) -> Heard:
        assert self._layers is not None
        hooks, heard = self._layers.hooks, self._hear_layers(view)
        if not self._has_looked_for_direct_calls and (heard.outputs or not heard.has_failed):
            self._has_looked_for_direct_calls = True
            unheard = {name for name in hooks.places if not hooks.n_calls[name]}
            plain = {
                name for name in unheard if not isinstance(hooks.places[name].part, ScriptModule)
            }
            if plain:
                hooks.called_directly = plain
                heard = self._hear_layers(view)
                hooks.called_directly = {name for name in plain if hooks.n_calls[name]}
        return heard

    def _hear_layers(self, view: BatchView) -> Heard:
        assert self._layers is not None
        hooks, has_failed = self._layers.hooks, False
        outputs: dict[str, Output] = {}

        def keep(name: str, output: Any) -> None:
            with suppress(InputError):  # the real batch will say so
                outputs[name] = _cloned(read_layer_output(output))

        def restart() -> None:
            outputs.clear()
            hooks.start(keep)

        @contextmanager
        def listening() -> Iterator[None]:
            restart()
            try:
                yield
            finally:
                hooks.stop()

        for way in self._ways(view):
            has_failed = self._run(way, view, listening(), restart)
            # A step that fails here ran on the real batch, so no other way stands in for it.
            if self._layers.is_answer(+hooks.n_calls) or (has_failed and way.is_step):
                break
        return Heard(outputs, has_failed)

    def of_latents(self, view: BatchView) -> Heard:
        source, outputs = self._source, {}
        assert source is not None
        step = self._step(view) if source.listens else None

        def read(own: BatchView, restart: Restart) -> None:
            if step is not None:
                source.listen()
                with suppress(Exception, EndOfPass):  # it may have run the encoder by then
                    step.call(own, restart)
            outputs[OWN] = source.read(own, has_run=step is not None)[0]

        try:
            has_failed = self._run(Rehearsal("encode", self._module, read), view, nullcontext())
        finally:
            source.stop_listening()
        return Heard(outputs, has_failed)

    def watch_loss(self, view: BatchView, watcher: Any) -> None:
        """Run the model with its labels, until the `watcher` has seen a loss."""
        callers = [self._layers.caller] if self._layers else []
        holders = [part for part in self._module.modules() if "labels" in signature_of(part).names]
        callers.append(Caller(entrances(holders[:1]), {"": with_labels}, self._place))
        for way in filter(None, [self._step(view), *map(self._calling, callers)]):
            self._run(way, view, watcher)
            if watcher.were_seen:
                return


@contextmanager
def _both(
    first: AbstractContextManager[Any], second: AbstractContextManager[Any]
) -> Iterator[None]:
    with first, second:
        yield


def _cloned(output: Output) -> Output:
    """Safe from the layers after it that work in place."""
    values = output.values
    return replace(output, values=values.detach().clone()) if isinstance(values, Tensor) else output
