"""`collect_activations`: the rows that `evaluate_model` would estimate from."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from torch import nn

from ..array_types import Indices
from ..capture.labels.class_names import ClassNames
from ..capture.labels.examples import Examples
from ..capture.labels.factor_search import Factors
from ..capture.labels.group_source import Groups
from ..capture.latents.encoder import Encode
from ..capture.latents.layer_choice import Layers
from ..capture.layout.masks import MaskOption
from ..capture.layout.pooling import PoolingOption
from ..capture.lending.digest import digest_of
from ..capture.model_pass import ModelPass, check_model_and_loader
from ..capture.picks import Picks
from ..capture.rows.held_out_rows import HeldOutRows
from ..capture.rows.layer_rows import OWN
from ..capture.rows.row_sample import Positions
from ..columns.conditions import as_names
from ..columns.inputs import Categorical
from ..columns.markers import Missing
from ..config import GMMMIConfig, config_or_default, whole_number
from ..errors import InputError, OnceWarner
from ..results.evaluation import Evaluation
from .model_evaluation import evaluated, layers_or_blocks, made_folder, snapshot_of
from .options import Options


class Activations:
    """What `collect_activations` gives. Row i of each array is of the same input, or token.

    Attributes:
        layers: (N, d) for each layer, in the order in which they ran.
        latents: (N, d) of what `encode` gives, or None.
        factors: (N,) for each factor. A value that is -100 or in `missing` is NaN, or empty text.
        groups: (N,) numbers of the rows' groups, or None if each row stands alone.
    """

    def __init__(self, rows: HeldOutRows, options: Options, digest: str) -> None:
        self._rows, self._options, self._digest = rows, options, digest
        layers, factors, groups = rows.arrays()
        self.latents: np.ndarray | None = layers.pop(OWN, None)
        self.layers: dict[str, np.ndarray] = layers
        self.factors: dict[str, np.ndarray] = factors
        self.groups: Indices | None = groups

    def __repr__(self) -> str:
        arrays = ({} if self.latents is None else {"latents": self.latents}) | self.layers
        shapes = ", ".join(f"{name!r}: {values.shape}" for name, values in arrays.items())
        return f"Activations({{{shapes}}}, factors={list(self.factors)})"

    def evaluate(
        self,
        *,
        log_dir: str | os.PathLike[str] | None = None,
        step: int = 0,
        progress: bool | None = None,
        given: Sequence[str] | str | None = None,
        latent_latent: Literal["auto"] | bool = "auto",
        joint: bool = True,
        explorer_rows: int = 1000,
        n_workers: int | None = None,
        executor: Executor | None = None,
        config: GMMMIConfig | None = None,
        prefix: str = "mi",
    ) -> Evaluation:
        """What `evaluate_model` gives with these options, from the rows as they were collected."""
        options = replace(
            self._options,
            given=as_names(given),
            latent_latent=latent_latent,
            joint=joint,
            explorer_rows=explorer_rows,
            n_workers=n_workers,
            executor=executor,
            config=self._options.config if config is None else config_or_default(config),
            prefix=prefix,
        )
        step, folder = whole_number("step", step, 0), made_folder(log_dir, prefix)
        snapshot = snapshot_of(self._rows.to_estimate(options), options, self._digest, step, folder)
        return evaluated(snapshot, options, folder, progress)


def collect_activations(
    model: nn.Module,
    dataloader: Iterable[Any],
    *,
    layers: Layers = None,
    forward: Callable[[Any, Any], Any] | None = None,
    progress: bool | None = None,
    encode: Encode = None,
    factors: Factors = None,
    groups: Groups = None,
    mask: MaskOption = None,
    examples: Examples = False,
    factor_names: Sequence[str] | None = None,
    class_names: ClassNames = None,
    categorical: Categorical = "auto",
    missing: Missing = None,
    posterior: Literal["sample", "mean"] = "sample",
    pooling: PoolingOption = "auto",
    top_k: int | None = None,
    max_samples: int = 10_000,
    config: GMMMIConfig | None = None,
    seed: int = 0,
) -> Activations:
    """Read a model's layers on held-out data, and give the rows, with their factors and groups.

    The options are those of `evaluate_model`. `top_k` applies only to `evaluate()`.

    Returns:
        The rows, in the order of the batches. Beyond `max_samples`, they are a seeded sample.

    Example:
        >>> from torch import nn
        >>> model = nn.Sequential(nn.Linear(4, 8), nn.Tanh(), nn.Linear(8, 2))
        >>> inputs = torch.randn(300, 4)
        >>> found = collect_activations(model, [(inputs, {"side": inputs[:, 0] > 0})])
        >>> found
        Activations({'1': (300, 8), '2': (300, 2)}, factors=['side'])
        >>> found.evaluate(n_workers=0).layers["2"].latent_factor.shape
        (2, 1)
    """
    check_model_and_loader(model, dataloader)
    picks = Picks(encode, factors, groups, examples, mask, forward)
    options = Options(
        layers=layers_or_blocks(model, layers, encode),
        factor_names=factor_names,
        class_names=class_names,
        categorical=categorical,
        missing=missing,
        given=(),
        posterior=posterior,
        pooling=pooling,
        top_k=top_k,
        latent_latent="auto",
        joint=True,
        max_samples=max_samples,
        explorer_rows=0,
        blocking=True,
        n_workers=None,
        executor=None,
        config=config_or_default(config),
        seed=seed,
        prefix="mi",
    )
    warn_once = OnceWarner()
    rows = HeldOutRows(options, warn_once, Positions(), across_ranks=False, is_for_estimates=False)
    ModelPass(model, picks, options, warn_once).read(dataloader, rows, progress)
    if rows.layout is None:
        raise InputError("The dataloader gave no inputs. If it is an iterator, it may be used up.")
    return Activations(rows, options, digest_of(model))
