"""An evaluation to loggers. They are told apart by class name, in Lightning, Fabric or torch."""

import io
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from PIL import Image

from ...errors import InputError
from ...results.context import step_in_logs
from ...results.evaluation import Evaluation
from ...results.summaries import holders_markdown
from .curves import Curves
from .dashboard import add_value, update_layout
from .logged_keys import scalars

TENSORBOARD = "TensorBoardLogger", "WriterLogger"


class WriterLogger:
    """A `SummaryWriter`, as the little of a Lightning logger that is needed here."""

    def __init__(self, writer: Any) -> None:
        self.experiment = writer

    @classmethod
    def at(cls, log_dir: Path) -> "WriterLogger":
        from torch.utils.tensorboard import SummaryWriter

        return cls(SummaryWriter(str(log_dir)))

    @property
    def log_dir(self) -> str:
        return str(self.experiment._get_file_writer().get_logdir())

    def log_metrics(self, metrics: Mapping[str, float], step: int) -> None:
        for key, value in metrics.items():
            self.experiment.add_scalar(key, value, step)


def as_loggers(given: Any) -> list[Any]:
    loggers = []
    for each in given if isinstance(given, list | tuple) else [] if given is None else [given]:
        if not (is_a(each, "SummaryWriter") or hasattr(each, "log_metrics")):
            raise InputError(
                f"logger must be a Lightning or Fabric logger, or a SummaryWriter, not "
                f"{type(each).__name__}. For a folder of TensorBoard events, pass log_dir=."
            )
        loggers.append(WriterLogger(each) if is_a(each, "SummaryWriter") else each)
    return loggers


def is_a(logger: Any, *class_names: str) -> bool:
    return any(base.__name__ in class_names for base in type(logger).__mro__)


def is_tensorboard(logger: Any) -> bool:
    return is_a(logger, *TENSORBOARD)


def start_of_tags(logger: Any) -> str:
    """A Lightning logger puts a prefix of its own before each scalar's key."""
    prefix = getattr(logger, "_prefix", "")
    return str(prefix and prefix + logger.LOGGER_JOIN_CHAR)


def log_evaluation(
    logger: Any,
    evaluation: Evaluation,
    pictures: Mapping[str, bytes],
    prefix: str,
    curves: Curves,
    has: Collection[str] = (),
) -> None:
    """`has` are the tags that TensorBoard already got of it."""
    step = step_in_logs(evaluation)
    prefix = prefix if evaluation.on_curve else f"{prefix}/{evaluation.stage}"
    own = start_of_tags(logger) if is_tensorboard(logger) else ""
    values = scalars(evaluation, prefix, curves)
    logger.log_metrics({key: values[key] for key in values if own + key not in has}, step=step)
    for name, picture in pictures.items():
        if (key := f"{prefix}/charts/{name}") not in has:
            log_picture(logger, key, picture, step)
    if is_tensorboard(logger):
        if evaluation.on_curve:
            update_layout(logger.experiment, own + prefix, evaluation, curves)
        if evaluation.latent_factor is not None and f"{prefix}/summary/text_summary" not in has:
            summary = holders_markdown(evaluation.latent_factor, evaluation.joint)
            logger.experiment.add_text(f"{prefix}/summary", summary, step)
        logger.experiment.flush()
    elif is_a(logger, "CSVLogger"):
        logger.save()


def takes_pictures(logger: Any) -> bool:
    return is_a(logger, *TENSORBOARD, "WandbLogger", "MLFlowLogger")


def log_picture(logger: Any, key: str, png: bytes, step: int) -> None:
    if not takes_pictures(logger):
        return
    image = Image.open(io.BytesIO(png))
    if is_a(logger, *TENSORBOARD):
        # add_image would decode and encode it again, in the training loop's time.
        size = {"width": image.width, "height": image.height, "colorspace": len(image.getbands())}
        add_value(logger.experiment, step, tag=key, image={"encoded_image_string": png, **size})
    elif is_a(logger, "WandbLogger"):
        logger.log_image(key, [image.convert("RGB")], step=step)
    else:
        logger.experiment.log_image(
            logger.run_id, image.convert("RGB"), artifact_file=f"{key}/{step:09d}.png"
        )
