"""The rows of one evaluation, as checked columns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from ..array_types import Indices
from ..columns.variables import Variables
from ..results.context import EvaluationContext
from ..results.examples import Inputs
from ..results.given import Given
from ..results.usage import Usage


@dataclass(frozen=True, eq=False, kw_only=True)
class Snapshot:
    """All that an evaluation needs."""

    context: EvaluationContext
    latents: Variables  # with no column, if there are only layers
    factors: Variables | None
    latent_latent: bool = True  # whether that matrix is wanted
    joint: bool = True
    explorer_rows: int = 0
    groups: Indices | None = None  # (N,) numbers; with None, signs of groups are looked for
    given: Given = ()  # among the factors
    layers: Mapping[str, Callable[[], Variables]] = field(default_factory=dict)  # read on demand
    latent_latent_in_layers: bool = False
    inputs: Inputs | None = None
    is_quantised: bool = False  # whether the latents are known to come from a quantiser
    usage: Usage | None = None  # of the latents, before any were left out

    def of_layer(self, latents: Variables) -> "Snapshot":
        return replace(
            self,
            latents=latents,
            layers={},
            latent_latent=self.latent_latent_in_layers,
            is_quantised=False,
            usage=None,
        )
