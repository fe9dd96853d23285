"""Is it used? `measure_reliance` erases a factor from a layer, and sees what the loss does."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, get_args

import numpy as np
import torch
from torch import Tensor, nn

from ..array_types import Floats, Indices
from ..capture.labels.factor_search import Factors
from ..capture.labels.group_source import Groups
from ..capture.latents.layer_choice import Layers
from ..capture.layout.masks import MaskOption
from ..capture.model_pass import check_model_and_loader
from ..capture.options import RowOptions
from ..capture.picks import Picks
from ..capture.rows.shelf import Shelf
from ..capture.snapshot import Snapshot
from ..capture.writing.loss_pass import LossPass, Rewrite
from ..capture.writing.losses import Loss
from ..columns.conditions import as_names
from ..columns.inputs import Categorical
from ..columns.markers import Missing
from ..columns.variables import Variables, densely
from ..config import GMMMIConfig, config_or_default
from ..errors import InputError, OnceWarner, say
from ..parallel.runner import check_workers
from ..results.given import OTHER_FACTORS, Given
from ..results.names import chosen
from ..results.reliance import Reliance, RelianceTable
from .dependent_factors import notice_of_dependence
from .erasure.erasers import Erasers, applied, fit_erasers
from .erasure.leace import Eraser
from .erasure.rises import SampledInputs
from .evaluation import evaluate_and_wait
from .matrix import checked_design
from .whole_layer import with_room_for_joint

# Erasing each position and then pooling gives the same as erasing the pooled row.
LinearPooling = Literal["auto", "mean", "first", "last", "flatten", "each"]

HOW_TO_KEEP = "Erasing one also takes some of the other, unless you pass keep='other_factors'."


def measure_reliance(
    model: nn.Module,
    dataloader: Iterable[Any],
    *,
    loss: Loss,
    layers: Layers = None,
    keep: Sequence[str] | str | None = None,
    factors: Factors = None,
    groups: Groups = None,
    mask: MaskOption = None,
    factor_names: Sequence[str] | None = None,
    categorical: Categorical = "auto",
    missing: Missing = None,
    pooling: LinearPooling = "auto",
    max_samples: int = 10_000,
    n_workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    config: GMMMIConfig | None = None,
    seed: int = 0,
) -> RelianceTable:
    """Erase each factor from each layer in turn, run the rest of the model, and see its loss rise.

    The eraser is LEACE (Belrose et al. 2023), fitted on other groups than it is applied to. This
    takes two forward passes, and two more for each layer and factor. The model is left as it was.

    Args:
        model: Any `nn.Module`.
        dataloader: Its held-out batches, with the factors in them.
        loss: `(model, batch) -> a loss for each input or token`. Padding and NaN do not count.
        layers: Names of submodules, patterns for them, "auto" for the model's blocks, or
            "latents" for what an autoencoder's decoder gets. Default: "latents" if the model has
            an `encode` method, and else "auto".
        keep: Names of factors to protect, or "other_factors". Only what a factor has beyond them
            is erased.

    The other options are those of `evaluate_model`.

    Returns:
        A `Reliance` for each layer and factor, as `table[layer][factor]`.

    Example:
        >>> from torch import nn
        >>> model = nn.Sequential(nn.Linear(4, 8), nn.Linear(8, 1))
        >>> inputs = torch.randn(1000, 4)
        >>> outputs = model(inputs).detach()
        >>> batch = {"x": inputs, "y": outputs, "factors": {"output": outputs[:, 0]}}
        >>> def loss(model, batch):
        ...     return (model(batch["x"]) - batch["y"]).square()
        >>> measure_reliance(model, [batch], loss=loss, layers="0")["0"]["output"].verdict
        'used'
    """
    check_model_and_loader(model, dataloader)
    config = config_or_default(config)
    check_workers(n_workers, executor, config)
    _check(loss, pooling, config)
    options = RowOptions(
        layers=(),
        factor_names=factor_names,
        class_names=None,
        categorical=categorical,
        missing=missing,
        given=(),
        posterior="mean",  # which is what is written back
        pooling=pooling,
        top_k=None,
        latent_latent=False,
        joint=True,
        max_samples=max_samples,
        explorer_rows=0,
        config=config,
        seed=seed,
        prefix="reliance",
    )
    keep, warn_once = as_names(keep, "keep"), OnceWarner()
    picks = Picks(None, factors, groups, False, mask)
    passes = LossPass(model, dataloader, loss, layers, picks, options, warn_once)
    rows = _Rows.of(passes.read_rows(progress), passes.rows.input_numbers(), keep)
    erasers = rows.fit_erasers()
    rewrites = {
        (*key, is_stand_in): Rewrite(key[0], partial(_change, rows.inputs, by_part))
        for key, each in erasers.items()
        for is_stand_in, by_part in enumerate((each.of_factor, each.stand_ins))
        if each.n_directions
    }
    losses = passes.read_losses(rewrites, rows.inputs.numbers, progress)
    table: dict[str, dict[str, Reliance]] = {passes.title_of(each): {} for each in passes.layers}
    for factor in rows.factors.names:
        own = {layer: erasers[layer, factor] for layer in passes.layers}
        snapshot = rows.before_and_after(factor, own, Shelf(warn_once))
        found = evaluate_and_wait(snapshot, n_workers, executor, progress, warn_once).layers
        for layer, each in own.items():
            erased, stand_in = (losses.rise((layer, factor, kind)) for kind in (0, 1))
            table[passes.title_of(layer)][factor] = Reliance(
                **vars(rows.inputs.rise(erased, stand_in, losses.counts)),
                control=rows.inputs.control(stand_in, losses.counts),
                held=found[layer].joint[factor],
                remaining=found.get(_erased(layer, factor), found[layer]).joint[factor],
                n_directions=each.n_directions,
            )
    return RelianceTable(table, losses.mean, passes.has_pooled_layers)


def _check(loss: Any, pooling: Any, config: GMMMIConfig) -> None:
    if not callable(loss) or isinstance(loss, nn.Module):
        raise InputError(
            "loss must be a function of the model and a batch, such as lambda model, batch: "
            "F.cross_entropy(model(batch[0]), batch[1], reduction='none')."
        )
    if pooling not in (choices := get_args(LinearPooling)):
        raise InputError(
            f"What is erased from rows that are pooled by {pooling!r:.60} cannot be written back "
            f"to their positions. Pass one of {choices}."
        )
    if not config.n_bootstrap:
        raise InputError("A rise of the loss needs an error bar. Leave n_bootstrap above 0.")


def _change(
    inputs: SampledInputs, erasers: dict[int, Eraser], rows: Tensor, numbers: Indices
) -> Tensor:
    return applied(erasers, inputs.parts_of(numbers), rows)


def _erased(layer: str, factor: str) -> str:
    return f"{layer} without {factor}"


@dataclass(frozen=True)
class _Rows:
    """The kept rows of all layers, and the inputs that they came from."""

    snapshot: Snapshot
    factors: Variables
    keep: Given
    inputs: SampledInputs

    @classmethod
    def of(cls, snapshot: Snapshot, input_of_row: Indices, keep: Given) -> "_Rows":
        factors, context = snapshot.factors, snapshot.context
        assert factors is not None
        if keep != OTHER_FACTORS:
            chosen(keep, factors.names, "factor")
        first = next(iter(snapshot.layers.values()))()
        table = checked_design(first, factors, snapshot.groups, context.config, context.seed)
        if not keep and (
            notice := notice_of_dependence(factors, table, context.config, HOW_TO_KEEP)
        ):
            say(notice)
        return cls(snapshot, factors, keep, SampledInputs.of(input_of_row, table, context.config))

    def _kept_for(self, factor: str) -> list[str]:
        names = self.factors.names if self.keep == OTHER_FACTORS else self.keep
        return [name for name in names if name != factor]

    def _named(self, names: Sequence[str]) -> Variables:
        return self.factors.take([self.factors.names.index(name) for name in names])

    def _values(self, layer: str) -> Floats:
        """(N, d)."""
        return densely(self.snapshot.layers[layer]().values).T

    def fit_erasers(self) -> dict[tuple[str, str], Erasers]:
        """By layer and factor."""
        inputs, context, erasers = self.inputs, self.snapshot.context, {}
        for layer in self.snapshot.layers:
            values = self._values(layer)
            for factor in self.factors.names:
                sides = self._named([factor]), self._named(self._kept_for(factor))
                erasers[layer, factor] = fit_erasers(
                    values,
                    *sides,
                    inputs.groups_of_rows,
                    inputs.parts_of_rows,
                    context.config.n_folds,
                    context.seed,
                )
        return erasers

    def before_and_after(self, factor: str, erasers: dict[str, Erasers], shelf: Shelf) -> Snapshot:
        """Each layer as it is, and as it is without this factor."""
        layers, parts = {}, self.inputs.parts_of_rows
        for layer, each in erasers.items():
            layers[layer] = read = self.snapshot.layers[layer]
            if each.n_directions:
                erased = applied(each.of_factor, parts, torch.from_numpy(self._values(layer)))
                values = np.ascontiguousarray(erased.numpy().T)
                layers[_erased(layer, factor)] = shelf.put(replace(read(), values=values))
        kept = self._kept_for(factor)
        factors = self._named([factor, *kept])
        context = self.snapshot.context
        context = replace(context, config=with_room_for_joint(context.config, len(factors)))
        given = tuple(kept)
        return replace(self.snapshot, context=context, layers=layers, factors=factors, given=given)
