"""Is it used? `measure_reliance` erases a factor from a layer, and sees what the loss does."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any, Literal, get_args

from torch import Tensor, nn

from ..array_types import Indices
from ..capture.labels.factor_search import Factors
from ..capture.labels.group_source import Groups
from ..capture.latents.layer_choice import Layers
from ..capture.layout.masks import MaskOption
from ..capture.model_pass import check_model_and_loader
from ..capture.options import RowOptions
from ..capture.picks import Picks
from ..capture.rows.shelf import Shelf
from ..capture.writing.loss_pass import LossPass, Rewrite
from ..capture.writing.losses import Loss
from ..columns.conditions import as_names
from ..columns.inputs import Categorical
from ..columns.markers import Missing
from ..config import GMMMIConfig, config_or_default
from ..errors import InputError, OnceWarner
from ..parallel.runner import check_workers
from ..results.reliance import Reliance, RelianceTable
from .erasure.erasers import Erasers, applied
from .erasure.layer_rows import ErasableRows, name_without
from .erasure.leace import Eraser
from .erasure.rises import SampledInputs
from .evaluation import evaluate_and_wait

# Erasing each position and then pooling gives the same as erasing the pooled row.
LinearPooling = Literal["auto", "mean", "first", "last", "flatten", "each"]

ERASED, STAND_IN = "erased", "stand-in"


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
    rows = ErasableRows.of(passes.read_rows(progress), *passes.rows.origins(), keep)
    erasers = rows.fit_erasers()
    losses = passes.read_losses(_rewrites(erasers, rows.inputs), rows.inputs.numbers, progress)
    table: dict[str, dict[str, Reliance]] = {passes.title_of(each): {} for each in passes.layers}
    for factor in rows.factors.names:
        by_layer = {layer: erasers[layer, factor] for layer in passes.layers}
        snapshot = rows.before_and_after(factor, by_layer, Shelf(warn_once))
        found = evaluate_and_wait(snapshot, n_workers, executor, progress, warn_once).layers
        for layer, each in by_layer.items():
            erased, stand_in = (losses.rise((layer, factor, kind)) for kind in (ERASED, STAND_IN))
            table[passes.title_of(layer)][factor] = Reliance(
                **vars(rows.inputs.rise(erased, stand_in, losses.counts)),
                control=rows.inputs.control(stand_in, losses.counts),
                held=found[layer].joint[factor],
                remaining=found.get(name_without(layer, factor), found[layer]).joint[factor],
                n_directions=each.n_directions,
            )
    return RelianceTable(table, losses.mean, passes.has_pooled_layers)


def _rewrites(
    erasers: Mapping[tuple[str, str], Erasers], inputs: SampledInputs
) -> dict[tuple[str, str, str], Rewrite]:
    """Two for each layer and factor that has something to erase."""

    def change(by_part: Mapping[int, Eraser], rows: Tensor, numbers: Indices) -> Tensor:
        return applied(by_part, inputs.parts_of(numbers), rows)

    return {
        (layer, factor, kind): Rewrite(layer, partial(change, by_part))
        for (layer, factor), each in erasers.items()
        for kind, by_part in {ERASED: each.of_factor, STAND_IN: each.stand_ins}.items()
        if each.n_directions
    }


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
