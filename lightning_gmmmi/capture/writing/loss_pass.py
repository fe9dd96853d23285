"""The user's loss on each batch: with the model as it is, and with one layer rewritten."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from ...array_types import Floats, Indices
from ...errors import InputError, OnceWarner
from ...results.context import EvaluationContext
from ..batch_view import BatchView
from ..latents.layer_choice import Layers
from ..latents.layer_hooks import Hear
from ..latents.outputs import read_layer_output
from ..latents.places import LatentsNotFoundError
from ..layout.arranged import Arranged
from ..lending.loan import lent
from ..model_pass import ModelPass
from ..options import RowOptions
from ..picks import Picks
from ..repeated_loader import RepeatedLoader
from ..rows.held_out_rows import HeldOutRows, UnusableRowsError
from ..rows.row_sample import Positions
from ..snapshot import Snapshot
from .latents_layer import wishes_for_writing
from .losses import Loss, LossError, LossLayout, checked
from .replacing import rewritten, tensor_behind

# It takes (B, T, H) rows, and the (B,) numbers of their inputs among all batches.
Change = Callable[[Tensor, Indices], Tensor]
K = TypeVar("K", bound=Hashable)

UNUSED = (
    "The loss is the same whatever is written there, so it is computed from something else, such "
    "as the layer's state or another branch. Name a layer that lies on the way to the loss."
)
NOT_FINITE = (
    "The loss is infinite for some input, or turns NaN when a layer is changed, or is NaN for all. "
    "Compute it from logits, in at least single precision, or clamp it."
)


class Rewrite(NamedTuple):
    layer: str
    change: Change


@dataclass
class Losses(Generic[K]):
    """Of the wanted inputs. Each array has a number for each, summed over its tokens."""

    counts: Indices
    intact: Floats
    rises: dict[K, Floats]

    @property
    def mean(self) -> float:
        return float(self.intact.sum() / self.counts.sum())

    def rise(self, key: K) -> Floats:
        """0 where nothing was rewritten."""
        return self.rises.get(key, np.zeros(len(self.counts)))


class LossPass:
    """The rows are read in the loss's own forward pass, so they are those that are rewritten."""

    def __init__(
        self,
        model: nn.Module,
        dataloader: Iterable[Any],
        loss: Loss,
        layers: Layers,
        picks: Picks,
        options: RowOptions,
        warn_once: OnceWarner,
    ) -> None:
        self._loader, self._warn_once, run = RepeatedLoader(dataloader), warn_once, checked(loss)
        wishes, self._titles = wishes_for_writing(model, layers, run, self._loader, options.seed)
        self._options = options = replace(options, layers=wishes)
        self._pass = ModelPass(model, replace(picks, forward=run), options, warn_once, True)
        assert self._pass.reader.layers is not None
        self._reader = self._pass.reader.layers
        self.rows = HeldOutRows(options, warn_once, Positions(), across_ranks=False)
        self._refusals: dict[str, InputError] = {}  # by layer
        self._is_used: dict[str, bool] = {}

    @property
    def layers(self) -> list[str]:
        """Those that were read, and not refused."""
        return [name for name in self.rows.readers if name not in self._refusals]

    @property
    def has_pooled_layers(self) -> bool:
        poolings = {self.rows.readers[name].pooling for name in self.layers}
        return bool(poolings - {"flatten", "each"})

    def title_of(self, layer: str) -> str:
        return self._titles.get(layer, layer)

    def read_rows(self, shows_progress: bool | None) -> Snapshot:
        options = self._options
        context = EvaluationContext(
            step=0,
            epoch=0,
            stage="test",
            posterior=options.posterior,
            seed=options.seed,
            config=options.config,
        )
        try:
            with _without_nested_tensors():
                self._pass.read(self._loader, self.rows, shows_progress)
            return self.rows.snapshot(context)
        except UnusableRowsError as error:
            raise InputError(f"There is nothing to estimate from: {error}.") from None
        except LatentsNotFoundError as error:
            if isinstance(error.__cause__, LossError):
                raise error.__cause__ from error.__cause__.__cause__
            raise

    def read_losses(
        self, rewrites: Mapping[K, Rewrite], wanted: Indices, shows_progress: bool | None
    ) -> Losses[K]:
        """Of the `wanted` inputs, by their numbers among all batches."""
        batches: list[Losses[K]] = []
        seen = Positions()

        def add(view: BatchView) -> None:
            if not view.is_empty:
                batches.append(self._of_batch(view, rewrites, seen))

        with _without_nested_tensors():
            self._pass.visit(self._loader, self._loader, add, shows_progress)
        unused = (layer for layer, is_used in self._is_used.items() if not is_used)
        self._refusals |= dict.fromkeys(unused, InputError(UNUSED))
        self._say_refusals()

        def joined(parts: Iterable[np.ndarray]) -> Any:
            return np.concatenate(list(parts))[wanted]

        keys = [key for key, each in rewrites.items() if each.layer not in self._refusals]
        losses = Losses(
            joined(each.counts for each in batches),
            joined(each.intact for each in batches),
            {key: joined(each.rises[key] for each in batches) for key in keys},
        )
        if not (losses.counts.any() and np.isfinite([losses.intact, *losses.rises.values()]).all()):
            raise LossError(NOT_FINITE)
        return losses

    def _say_refusals(self) -> None:
        """A pattern may lose some of its layers, as it may when they are read."""
        for layer, cause in self._refusals.items():
            text = f"The layer {layer!r} cannot be written back. {cause}"
            if not self._reader.listener.is_answer(self.layers):
                raise InputError(text)
            self._warn_once(text, f"{text} It is left out.")

    def _of_batch(
        self, view: BatchView, rewrites: Mapping[K, Rewrite], seen: Positions
    ) -> Losses[K]:
        self._reader.prepare(view)
        run = partial(self._run, view, hash((self._options.seed, seen.seen)) % 2**62)
        sizes: list[int] = []
        loss = run(partial(self._try_layer, view, sizes))
        self._say_refusals()
        layout = LossLayout.of(loss, sizes[0], self._reader.inputs)
        losses: Losses[K] = Losses(layout.counts, layout.sums(loss), {})
        numbers = seen.take(sizes[0])

        def rise(layer: str, change: Change) -> Floats:
            write = partial(self._write, view, layer, lambda rows: change(rows, numbers))
            return layout.sums(run(write)) - losses.intact

        for key, (layer, change) in rewrites.items():
            if layer not in self._refusals:
                losses.rises[key] = found = rise(layer, change)
                if not self._is_used.get(layer):
                    self._is_used[layer] = bool(found.any() or rise(layer, _scrambled).any())
        return losses

    def _run(self, view: BatchView, seed: int, hear: Hear) -> Any:
        """With the same noise and state each time, so that runs differ only by what is written."""
        listener = self._reader.listener
        with lent(view.model, seed, self._pass.place.device):
            listener.hooks.start(hear)
            try:
                return view.running(listener.caller, has_run=False)
            finally:
                listener.stop()

    def _try_layer(self, view: BatchView, sizes: list[int], name: str, output: Any) -> None:
        """Note its number of inputs, and whether it can be written."""
        if name in self.rows.readers:
            sizes.append(self._arranged(view, name, output).n_inputs)
            try:
                self._tensor_of(name, output)
            except InputError as error:
                self._refusals[name] = error

    def _write(
        self,
        view: BatchView,
        layer: str,
        change: Callable[[Tensor], Tensor],
        name: str,
        output: Any,
    ) -> Any:
        if name != layer:
            return None
        old = self._tensor_of(name, output)
        with torch.autocast(old.device.type, enabled=False):
            return rewritten(output, old, partial(self._as_rows, view, name), change)

    def _tensor_of(self, name: str, output: Any) -> Tensor:
        return tensor_behind(self.rows.readers[name].taken_from(read_layer_output(output)), output)

    def _arranged(self, view: BatchView, name: str, output: Any) -> Arranged:
        arranged = self._reader.arranged(view, self._reader.inputs, name, output)
        return self.rows.readers[name].chosen(arranged)

    def _as_rows(self, view: BatchView, name: str, output: Any) -> Tensor:
        """(B, T, H). A layer that was read flattened has one position."""
        arranged = self._arranged(view, name, output)
        values = arranged.output.values
        values = values if isinstance(values, Tensor) else values.mean
        if self.rows.readers[name].pooling == "flatten":
            return values.reshape(len(values), 1, -1)
        return arranged.as_tokens(values)


def _scrambled(rows: Tensor, _: Indices) -> Tensor:
    """From a generator of its own, so that the model's noise stays as it was."""
    noise = np.random.default_rng(0).standard_normal(rows.shape, np.float32)
    size = rows.nan_to_num(0, 0, 0).abs().max().clamp(min=1)
    return size * torch.from_numpy(noise).to(rows)


@contextmanager
def _without_nested_tensors() -> Iterator[None]:
    """Torch's own transformers would hand those from layer to layer."""
    was_enabled = torch.backends.mha.get_fastpath_enabled()
    torch.backends.mha.set_fastpath_enabled(False)
    try:
        yield
    finally:
        torch.backends.mha.set_fastpath_enabled(was_enabled)
