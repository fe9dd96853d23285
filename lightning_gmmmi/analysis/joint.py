"""The MI of all latents together with one factor, for `estimate_mi` and for an evaluation alike."""

import numpy as np

from ..columns.class_codes import code_columns, with_indicators
from ..columns.variables import Variables
from ..config import GMMMIConfig
from ..estimators.conditional.dispatch import estimate_vectors_given
from ..estimators.conditional.factor import AdjustedFactor
from ..estimators.dispatch import at_least, estimate_of_layer
from ..estimators.vectors.column_set import Layer
from ..results.estimate import MIEstimate
from ..results.mi_matrix import MIMatrix
from ..sampling.design import SamplingDesign
from ..significance import FALSE_ALARM_RATE, critical_z


class JointEstimator:
    """For any number of factors, which share the work on the latents."""

    def __init__(self, latents: Variables, table: SamplingDesign, config: GMMMIConfig) -> None:
        codes = code_columns(latents)
        forms = [with_indicators(latents, codes), latents] if codes else [latents]
        self._layers, self._table, self._config = list(map(Layer, forms)), table, config

    def __call__(
        self, factor: Variables, given: Variables | None, model: AdjustedFactor | None = None
    ) -> MIEstimate:
        """Whole numbers are classes, unless their order surely helps, as that of counts does."""
        first, *as_amounts = (self._of(layer, factor, given, model) for layer in self._layers)
        higher = (each for each in as_amounts if each.mean - first.mean > critical_z() * first.std)
        return next(higher, first)

    def _of(
        self, layer: Layer, factor: Variables, given: Variables | None, model: AdjustedFactor | None
    ) -> MIEstimate:
        if given is None:
            return estimate_of_layer(layer, factor, self._table, self._config)
        return estimate_vectors_given(
            layer.variables, factor, given, self._table, self._config, model
        )


def at_least_best(joint: MIEstimate, matrix: MIMatrix | None, factor: int) -> MIEstimate:
    """A column's own fit takes codes, point masses and fine structure, which `joint` may miss."""
    if matrix is None:
        return joint
    sure = matrix.significant(1 - FALSE_ALARM_RATE / matrix.shape[0])[:, factor]
    best = int(np.where(sure, matrix.mean[:, factor], 0).argmax())
    return at_least(joint, matrix[best, factor]) if sure[best] else joint
