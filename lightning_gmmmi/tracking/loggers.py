"""An evaluation to Lightning's loggers. They are told apart by class name, in either package."""

import io
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from PIL import Image

from ..results.evaluation import Evaluation
from .dashboard import update_layout
from .logged_keys import Curves, scalars
from .summaries import holders_markdown


def is_a(logger: Any, *class_names: str) -> bool:
    return any(base.__name__ in class_names for base in type(logger).__mro__)


def log_evaluation(
    logger: Any,
    evaluation: Evaluation,
    pictures: Mapping[str, bytes],
    prefix: str,
    curves: Curves,
    already_logged: Collection[str] = (),
) -> None:
    values = scalars(evaluation, prefix, curves)
    step = evaluation.step
    logger.log_metrics({k: v for k, v in values.items() if k not in already_logged}, step=step)
    for name, picture in pictures.items():
        log_picture(logger, f"{prefix}/charts/{name}", picture, step)
    if is_a(logger, "TensorBoardLogger"):
        # The logger puts a prefix of its own before each scalar's key.
        own = logger.LOGGER_JOIN_CHAR.join(filter(None, [getattr(logger, "_prefix", ""), prefix]))
        update_layout(logger.experiment, own, evaluation, curves)
        if evaluation.latent_factor is not None:
            summary = holders_markdown(evaluation.latent_factor)
            logger.experiment.add_text(f"{prefix}/summary", summary, step)
        logger.experiment.flush()


def takes_pictures(logger: Any) -> bool:
    return is_a(logger, "TensorBoardLogger", "WandbLogger", "MLFlowLogger")


def log_picture(logger: Any, key: str, png: bytes, step: int) -> None:
    if not takes_pictures(logger):
        return
    image = Image.open(io.BytesIO(png)).convert("RGB")
    if is_a(logger, "TensorBoardLogger"):
        logger.experiment.add_image(key, np.array(image), step, dataformats="HWC")
    elif is_a(logger, "WandbLogger"):
        logger.log_image(key, [image], step=step)
    else:
        logger.experiment.log_image(logger.run_id, image, artifact_file=f"{key}/{step:09d}.png")
