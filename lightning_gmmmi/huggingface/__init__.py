"""For the Trainer of transformers. Only this package imports that library."""

from .callback import LatentMITrainerCallback

__all__ = ["LatentMITrainerCallback"]
