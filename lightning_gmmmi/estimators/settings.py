"""The parts of a `GMMMIConfig` that the mixtures need."""

from ..config import GMMMIConfig
from ..mixture.em import EMSettings
from ..mixture.selection import SelectionSettings


def em_settings(config: GMMMIConfig) -> EMSettings:
    return EMSettings(
        config.tol, config.max_iter, config.reg_covar, config.shrinkage, config.accelerate
    )


def selection_settings(config: GMMMIConfig, least_gain: float = 0.0) -> SelectionSettings:
    return SelectionSettings(
        init=config.init,
        kmeans_jitter=config.kmeans_jitter,
        n_inits=config.n_inits,
        criterion=config.criterion,
        n_folds=config.n_folds,
        min_improvement=config.min_improvement,
        least_gain=least_gain,
        patience=config.patience,
        max_components=config.max_components,
        n_components=config.n_components,
        em=em_settings(config),
    )
