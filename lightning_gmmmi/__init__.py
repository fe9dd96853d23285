"""Mutual information between latents and factors, with error bars, while a model trains.

Names load on first use, so that a worker process never imports Lightning or Matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .callback.callback import LatentMICallback
    from .callback.companions import LatentTraversals, MIByRadius
    from .information.config import GMMMIConfig
    from .information.density import FittedMixture, fit_mixture
    from .information.divergence import estimate_kl
    from .information.estimate import estimate_mi
    from .information.estimate_type import Estimate, MIEstimate
    from .information.evaluation import Evaluation, History
    from .information.matrix import mi_matrix
    from .information.matrix_type import MIMatrix
    from .information.scores import compute_scores
    from .problems import GMMMIWarning
    from .reporting.storage import load_history

__version__ = "0.1.0"

__all__ = [
    "Estimate",
    "Evaluation",
    "FittedMixture",
    "GMMMIConfig",
    "GMMMIWarning",
    "History",
    "LatentMICallback",
    "LatentTraversals",
    "MIByRadius",
    "MIEstimate",
    "MIMatrix",
    "compute_scores",
    "estimate_kl",
    "estimate_mi",
    "fit_mixture",
    "load_history",
    "mi_matrix",
]

_HOMES = {
    "Estimate": "information.estimate_type",
    "Evaluation": "information.evaluation",
    "FittedMixture": "information.density",
    "GMMMIConfig": "information.config",
    "GMMMIWarning": "problems",
    "History": "information.evaluation",
    "LatentMICallback": "callback.callback",
    "LatentTraversals": "callback.companions",
    "MIByRadius": "callback.companions",
    "MIEstimate": "information.estimate_type",
    "MIMatrix": "information.matrix_type",
    "compute_scores": "information.scores",
    "estimate_kl": "information.divergence",
    "estimate_mi": "information.estimate",
    "fit_mixture": "information.density",
    "load_history": "reporting.storage",
    "mi_matrix": "information.matrix",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted([*globals(), *__all__])
