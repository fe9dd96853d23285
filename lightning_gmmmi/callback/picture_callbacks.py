"""Callbacks that draw a picture for each evaluation of the LatentMICallback beside them."""

from functools import partial
from typing import Any

import torch
from torch import Tensor

from ..capture.lending.digest import digest_of
from ..capture.lending.loan import lent
from ..drawing.canvas import png
from ..drawing.image_grid import labelled_grid
from ..errors import InputError
from ..results.context import weights_of
from ..results.evaluation import Evaluation
from ..results.summaries import traversal_labels
from ..results.usage import inactive_latents
from ..tracking.session import MOST_UNFINISHED
from .callback import LatentMICallback, add_illustrator
from .either_callback import EitherCallback

N_IMAGES = 8
N_STOPS = 9
MOST_TRAVERSALS = 32


class PictureCallback(EitherCallback):
    """Its pictures are logged with each evaluation, whenever that arrives from the background."""

    def pictures(self, trainer: Any, evaluation: Evaluation) -> dict[str, bytes]:
        raise NotImplementedError

    def setup(self, trainer: Any, pl_module: Any, stage: str) -> None:
        sources = [each for each in trainer.callbacks if isinstance(each, LatentMICallback)]
        if not sources:
            name = type(self).__name__
            raise InputError(f"{name} needs a LatentMICallback in the same Trainer.")
        if stage != "predict":
            add_illustrator(sources[0], partial(self.pictures, trainer))


class LatentTraversals(PictureCallback):
    """Logs reconstructions, and each latent's traversal labelled with the factor it holds most of.

    The module needs `encode(images) -> (mean, log_variance)` and `decode(latents) -> images`.
    """

    def __init__(self) -> None:
        super().__init__()
        self._decoded: dict[str | None, tuple[Tensor, Tensor]] = {}  # by the weights' digest

    def on_validation_batch_end(
        self,
        trainer: Any,
        pl_module: Any,
        outputs: Any,
        batch: Any,
        batch_idx: int,
        dataloader_idx: int = 0,
    ) -> None:
        if batch_idx or dataloader_idx or not trainer.is_global_zero:
            return
        # Decoded now, so that picture and label come from the same weights. Those of the sanity
        # check serve an evaluation at the start.
        with lent(pl_module, 0, pl_module.device), trainer.precision_plugin.forward_context():
            images = batch[0][:N_IMAGES]
            means, _ = pl_module.encode(images)
            n_moved = min(means.shape[1], MOST_TRAVERSALS)
            latents = means[0].repeat(n_moved, N_STOPS, 1)
            for index in range(n_moved):
                latents[index, :, index] = torch.linspace(-2, 2, N_STOPS)
            traversals = pl_module.decode(latents.flatten(0, 1)).unflatten(0, (n_moved, N_STOPS))
            pairs = torch.stack([images, pl_module.decode(means).to(images)])
        self._decoded = dict(list(self._decoded.items())[-MOST_UNFINISHED - 1 :])
        self._decoded[digest_of(pl_module)] = pairs.cpu(), traversals.cpu()

    on_test_batch_end = on_validation_batch_end

    def pictures(self, trainer: Any, evaluation: Evaluation) -> dict[str, bytes]:
        digest = weights_of(evaluation).digest
        if digest not in self._decoded or evaluation.latent_factor is None:
            return {}
        pairs, traversals = self._decoded[digest]
        matrix = evaluation.latent_factor
        held = traversal_labels(matrix, inactive_latents(evaluation.usage))
        by_name = dict(zip(matrix.latent_names, held, strict=True))
        labels = [by_name.get(f"z{index}", f"z{index}") for index in range(len(traversals))]
        return {
            "reconstructions": labelled_grid(pairs, ["input", "reconstruction"]),
            "traversals": labelled_grid(traversals, labels),
        }


class MIByRadius(PictureCallback):
    """Logs each latent's MI against radius, for a `HaloDataModule`."""

    def pictures(self, trainer: Any, evaluation: Evaluation) -> dict[str, bytes]:
        if (matrix := evaluation.latent_factor) is None:
            return {}
        radii = trainer.datamodule.examples.radii
        axis = {"radial bin": range(1, 1 + matrix.shape[1])} if radii is None else {"radius": radii}
        return {"by_radius": png(matrix.plot(axis=axis))}
