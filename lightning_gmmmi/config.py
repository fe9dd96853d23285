"""The estimator's settings."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, get_args

from .errors import InputError

Transform = Literal["auto", "normal_scores", "standardize"]
Init = Literal["split", "random", "kmeans", "randomized_kmeans"]
Criterion = Literal["validation", "aic", "bic"]
Integration = Literal["data", "quadrature", "monte_carlo"]
Unit = Literal["nat", "bit"]

UNITS_PER_NAT = {"nat": 1.0, "bit": 1 / math.log(2)}


@dataclass(frozen=True, kw_only=True)
class GMMMIConfig:
    """Settings of GMM-MI. The defaults are our best estimator; `paper()` is the published one.

    Vectors always split their components and average over held-out rows, so `screen`, `init`,
    `kmeans_jitter`, `n_inits`, `accelerate`, `max_cells`, `bootstrap_steps`, `debias`,
    `integration`, `mc_samples` and `device` are for pairs only.

    Args:
        transform: How each variable is mapped before fitting; MI is unchanged by it. "auto" takes
            normal scores or standardised values, whichever gives the higher lower bound on MI.
        screen: Take one Gaussian without a search, unless counting shows that it misses MI.
        init: "split" grows each mixture from the next smaller one; the others start afresh.
        kmeans_jitter: Standard deviation of the shifts of "randomized_kmeans", in whitened units.
        n_inits: Initialisations for each number of components.
        criterion: What chooses the number of components.
        n_folds: Folds of the cross-validation.
        min_improvement: Gain in the criterion, in nat a row, that each added component must bring.
        patience: The search ends after this many sizes in a row that do not improve.
        max_components: The most components that are tried.
        n_components: A fixed number of components, in place of the search.
        tol: EM ends when the mean log likelihood moves by less than this.
        max_iter: The most EM steps in one fit.
        accelerate: Extrapolate EM's steps (SQUAREM).
        reg_covar: Added to each variance, in whitened units. At least 1e-12 is used.
        shrinkage: A component of n rows gets shrinkage / n² added to each variance.
        max_cells: EM sees the rows summarised by at most about this many bins; None for no bins.
        n_bootstrap: Bootstrap replicates. With 0 there is no error bar, and `std` is NaN.
        bootstrap_steps: EM steps for each replicate that is refitted; None runs it to convergence.
        debias: Correct for over-fitting and for what the fit missed, and add the systematic
            error of both to the error bar.
        integration: Average the pointwise MI over the "data", or over the fitted mixture.
            Replicates are refitted for the latter, and without `debias`.
        mc_samples: Draws for each Monte Carlo integral.
        unit: "nat" or "bit".
        device: The torch device on which EM runs.
        max_fits: The most pairs of a matrix that get a full fit; None for all. A larger matrix
            gets a first pass, which counts every entry and chooses those to fit.
        max_columns: A matrix with more latents or factors than this is refused as a likely mistake.
            None allows 32,768 latents, 8,192 factors and about 8 million pairs.

    Example:
        >>> GMMMIConfig(unit="bit").n_inits, GMMMIConfig.paper(unit="bit").n_inits
        (1, 5)
    """

    transform: Transform = "auto"
    screen: bool = True
    init: Init = "split"
    kmeans_jitter: float = 0.5
    n_inits: int = 1
    criterion: Criterion = "validation"
    n_folds: int = 3
    min_improvement: float = 1e-4
    patience: int = 2
    max_components: int = 64
    n_components: int | None = None
    tol: float = 3e-4
    max_iter: int = 1000
    accelerate: bool = True
    reg_covar: float = 1e-6
    shrinkage: float = 0.5
    max_cells: int | None = 2048
    n_bootstrap: int = 100
    bootstrap_steps: int | None = 1
    debias: bool = True
    integration: Integration = "data"
    mc_samples: int = 100_000
    unit: Unit = "nat"
    device: str = "cpu"
    max_fits: int | None = 128
    max_columns: int | None = None

    @classmethod
    def paper(cls, **changes: Any) -> "GMMMIConfig":
        """The procedure of Piras et al. (2023) with its section IV settings, and any `changes`."""
        published: dict[str, Any] = {
            "transform": "standardize",
            "screen": False,
            "init": "random",
            "n_inits": 5,
            "n_folds": 3,
            "min_improvement": 1e-5,
            "patience": 1,
            "max_components": 100,
            "tol": 1e-5,
            "max_iter": 10_000,
            "accelerate": False,
            "reg_covar": 1e-15,
            "shrinkage": 0.0,
            "max_cells": None,
            "n_bootstrap": 100,
            "bootstrap_steps": None,
            "debias": False,
            "integration": "monte_carlo",
            "mc_samples": 100_000,
            "max_fits": None,
        }
        return cls(**published | changes)

    def __post_init__(self) -> None:
        for name, kind in _CHOICES.items():
            if getattr(self, name) not in get_args(kind):
                raise InputError(
                    f"{name} must be one of {get_args(kind)}, not {getattr(self, name)!r}."
                )
        for name, least in _COUNTS.items():
            if getattr(self, name) is not None or name not in _OPTIONAL:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        for name in _AMOUNTS:
            value = getattr(self, name)
            if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
                raise InputError(f"{name} must be a finite number, 0 or more, not {value!r}.")
            object.__setattr__(self, name, float(value))
        if self.n_bootstrap == 1:
            raise InputError(
                "One replicate gives no error bar: set n_bootstrap to 0, or 2 or more."
            )
        if self.device != "cpu":
            object.__setattr__(self, "device", _checked_device(self.device))


def _checked_device(device: Any) -> str:
    import torch  # which takes seconds, and the commands refuse a bad file before they need it

    try:
        return str(torch.device(device))
    except (RuntimeError, TypeError) as error:
        raise InputError(f"device must be like 'cpu' or 'cuda:0', not {device!r}.") from error


_CHOICES = {
    "transform": Transform,
    "init": Init,
    "criterion": Criterion,
    "integration": Integration,
    "unit": Unit,
}
_COUNTS = {
    "n_inits": 1,
    "n_folds": 2,
    "patience": 1,
    "max_components": 1,
    "n_components": 1,
    "max_iter": 1,
    "max_cells": 16,
    "n_bootstrap": 0,
    "bootstrap_steps": 1,
    "mc_samples": 1,
    "max_fits": 0,
    "max_columns": 1,
}
_OPTIONAL = {"n_components", "max_cells", "bootstrap_steps", "max_fits", "max_columns"}
_AMOUNTS = ("kmeans_jitter", "min_improvement", "tol", "reg_covar", "shrinkage")


def true_or_false(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return value


def whole_number(name: str, value: object, least: int) -> int:
    """`value` as an int, which may be written 1e5."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def config_or_default(config: GMMMIConfig | None) -> GMMMIConfig:
    if config is not None and not isinstance(config, GMMMIConfig):
        raise TypeError(f"config must be a GMMMIConfig or None, not {type(config).__name__}.")
    return config or GMMMIConfig()


def refits(config: GMMMIConfig) -> bool:
    """Whether MI is that of the mixture itself, refitted to each replicate, as in the paper."""
    return config.integration != "data" or not config.debias
