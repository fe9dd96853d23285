"""Callbacks that draw a picture for each evaluation of the LatentMICallback beside them."""

from typing import Any

import torch
from torch import Tensor

from ..capture.borrowed_state import evaluating
from ..drawing.canvas import png
from ..drawing.image_grid import labelled_grid
from ..errors import InputError, OnceWarner
from ..results.context import step_in_logs
from ..results.evaluation import Evaluation
from ..tracking.logs.loggers import log_picture
from ..tracking.logs.summaries import radial_figure, traversal_labels
from ..tracking.tracker import MOST_UNFINISHED
from .callback import LatentMICallback
from .either_callback import EitherCallback

N_IMAGES = 8
N_STOPS = 9
MOST_TRAVERSALS = 32


class PictureCallback(EitherCallback):
    """Evaluations arrive late from the background, so it looks out for them."""

    def __init__(self) -> None:
        self._seen = 0
        self._warn_once = OnceWarner()

    def pictures(self, trainer: Any, evaluation: Evaluation) -> dict[str, bytes]:
        raise NotImplementedError

    def _source(self, trainer: Any) -> LatentMICallback:
        for callback in trainer.callbacks:
            if isinstance(callback, LatentMICallback):
                return callback
        raise InputError(f"{type(self).__name__} needs a LatentMICallback in the same Trainer.")

    def _skip_earlier(self, trainer: Any, pl_module: Any) -> None:
        self._seen = len(self._source(trainer).history)

    def _catch_up(self, trainer: Any, *args: Any, **kwargs: Any) -> None:
        source = self._source(trainer)
        new, self._seen = source.history[self._seen :], len(source.history)
        try:
            for evaluation in new:
                for name, picture in self.pictures(trainer, evaluation).items():
                    for logger in trainer.loggers:
                        log_picture(
                            logger,
                            f"{source.prefix}/charts/{name}",
                            picture,
                            step_in_logs(evaluation),
                        )
        except OSError as error:
            self._warn_once("disk", f"{type(self).__name__} could not log a picture ({error}).")

    on_fit_start = _skip_earlier
    on_train_batch_end = on_validation_end = on_test_end = on_fit_end = _catch_up


class LatentTraversals(PictureCallback):
    """Logs reconstructions, and each latent's traversal labelled with the factor it holds most of.

    The module needs `encode(images) -> (mean, log_variance)` and `decode(latents) -> images`.
    """

    def __init__(self) -> None:
        super().__init__()
        self._decoded: dict[int, tuple[Tensor, Tensor]] = {}

    def on_validation_batch_end(
        self,
        trainer: Any,
        pl_module: Any,
        outputs: Any,
        batch: Any,
        batch_idx: int,
        dataloader_idx: int = 0,
    ) -> None:
        if batch_idx or dataloader_idx or trainer.sanity_checking or not trainer.is_global_zero:
            return
        # Decoded now, so that picture and label come from the same weights.
        with evaluating(pl_module), trainer.precision_plugin.forward_context():
            images = batch[0][:N_IMAGES]
            means, _ = pl_module.encode(images)
            n_moved = min(means.shape[1], MOST_TRAVERSALS)
            latents = means[0].repeat(n_moved, N_STOPS, 1)
            for index in range(n_moved):
                latents[index, :, index] = torch.linspace(-2, 2, N_STOPS)
            traversals = pl_module.decode(latents.flatten(0, 1)).unflatten(0, (n_moved, N_STOPS))
            pairs = torch.stack([images, pl_module.decode(means).to(images)])
        self._decoded = dict(list(self._decoded.items())[-MOST_UNFINISHED - 1 :])
        self._decoded[trainer.global_step] = pairs.cpu(), traversals.cpu()

    on_test_batch_end = on_validation_batch_end

    def pictures(self, trainer: Any, evaluation: Evaluation) -> dict[str, bytes]:
        if evaluation.step not in self._decoded or evaluation.latent_factor is None:
            return {}
        pairs, traversals = self._decoded[evaluation.step]
        matrix = evaluation.latent_factor
        by_name = dict(zip(matrix.latent_names, traversal_labels(matrix), strict=True))
        labels = [by_name.get(f"z{index}", f"z{index}") for index in range(len(traversals))]
        return {
            "reconstructions": labelled_grid(pairs, ["input", "reconstruction"]),
            "traversals": labelled_grid(traversals, labels),
        }


class MIByRadius(PictureCallback):
    """Logs each latent's MI against radius, for a `HaloDataModule`."""

    def pictures(self, trainer: Any, evaluation: Evaluation) -> dict[str, bytes]:
        if evaluation.latent_factor is None:
            return {}
        figure = radial_figure(evaluation.latent_factor, trainer.datamodule.examples.radii)
        return {"by_radius": png(figure)}
