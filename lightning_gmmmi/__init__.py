"""Mutual information between latents and factors, with error bars, while a model trains.

Names load on first use, so that a worker process never imports Lightning or Matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .former_paths import install_former_paths
from .version import __version__ as __version__

if TYPE_CHECKING:
    from .analysis.density import FittedMixture, fit_mixture
    from .analysis.divergence import estimate_kl
    from .analysis.matching import match_latents
    from .analysis.matrix import mi_matrix
    from .analysis.reliance import measure_reliance
    from .analysis.scores import compute_scores
    from .analysis.single_estimate import estimate_mi, total_correlation
    from .analysis.sweeps.comparison import compare_runs
    from .callback.callback import LatentMICallback
    from .callback.picture_callbacks import LatentTraversals, MIByRadius
    from .config import GMMMIConfig
    from .errors import GMMMIWarning
    from .results.comparison import Comparison
    from .results.estimate import Difference, Estimate, MIEstimate
    from .results.evaluation import Evaluation
    from .results.folder import load_history
    from .results.history import History
    from .results.matches import Matches
    from .results.mi_matrix import MIMatrix
    from .results.reliance import Reliance, RelianceTable
    from .results.usage import Usage
    from .tracking.activations import Activations, collect_activations
    from .tracking.loop_tracker import LatentMITracker
    from .tracking.model_evaluation import evaluate_model

__all__ = [
    "Activations",
    "Comparison",
    "Difference",
    "Estimate",
    "Evaluation",
    "FittedMixture",
    "GMMMIConfig",
    "GMMMIWarning",
    "History",
    "LatentMICallback",
    "LatentMITracker",
    "LatentTraversals",
    "MIByRadius",
    "MIEstimate",
    "MIMatrix",
    "Matches",
    "Reliance",
    "RelianceTable",
    "Usage",
    "collect_activations",
    "compare_runs",
    "compute_scores",
    "estimate_kl",
    "estimate_mi",
    "evaluate_model",
    "fit_mixture",
    "load_history",
    "match_latents",
    "measure_reliance",
    "mi_matrix",
    "total_correlation",
]

_HOMES = {
    "Activations": "tracking.activations",
    "Comparison": "results.comparison",
    "Difference": "results.estimate",
    "Estimate": "results.estimate",
    "Evaluation": "results.evaluation",
    "FittedMixture": "analysis.density",
    "GMMMIConfig": "config",
    "GMMMIWarning": "errors",
    "History": "results.history",
    "LatentMICallback": "callback.callback",
    "LatentMITracker": "tracking.loop_tracker",
    "LatentTraversals": "callback.picture_callbacks",
    "MIByRadius": "callback.picture_callbacks",
    "MIEstimate": "results.estimate",
    "MIMatrix": "results.mi_matrix",
    "Matches": "results.matches",
    "Reliance": "results.reliance",
    "RelianceTable": "results.reliance",
    "Usage": "results.usage",
    "collect_activations": "tracking.activations",
    "compare_runs": "analysis.sweeps.comparison",
    "compute_scores": "analysis.scores",
    "estimate_kl": "analysis.divergence",
    "estimate_mi": "analysis.single_estimate",
    "evaluate_model": "tracking.model_evaluation",
    "fit_mixture": "analysis.density",
    "load_history": "results.folder",
    "match_latents": "analysis.matching",
    "measure_reliance": "analysis.reliance",
    "mi_matrix": "analysis.matrix",
    "total_correlation": "analysis.single_estimate",
}

install_former_paths()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted([*globals(), *__all__])
