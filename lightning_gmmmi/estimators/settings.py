"""The parts of a `GMMMIConfig` that the mixtures need."""

from dataclasses import fields

from ..config import GMMMIConfig
from ..mixture.em import EMSettings
from ..mixture.order_search import SelectionSettings


def em_settings(config: GMMMIConfig) -> EMSettings:
    return EMSettings(
        config.tol, config.max_iter, config.reg_covar, config.shrinkage, config.accelerate
    )


def selection_settings(config: GMMMIConfig, gain: float = 0.0) -> SelectionSettings:
    """`gain` is the least that a larger mixture must bring, however few components it adds."""
    names = {field.name for field in fields(SelectionSettings)} & vars(config).keys()
    shared = {name: getattr(config, name) for name in names}
    return SelectionSettings(**shared, least_gain=gain, em=em_settings(config))
