"""The values of a pass that are its latents: what the decoder gets."""

from dataclasses import dataclass
from functools import cached_property

from ..tracing.graph import Value, upstream
from .flow import Flow

# Each goes on from "But the model".
BYPASS = "also gives its decoder something else of the inputs, such as a skip connection"
LATER_DRAWS = "draws again from what it has drawn, and only the first draw is read"
LATER_FLOW = "may decode the sample only after layers have transformed it"


@dataclass(frozen=True)
class Code:
    """The latents of one pass.

    Attributes:
        groups: The latents, in one or more tensors.
        origin: Words for the user.
        doubts: What the model does that the latents leave out.
        quantisers: Those that the latents come from, if they come from nothing else.
    """

    flow: Flow
    groups: list[Value]
    origin: str
    doubts: tuple[str, ...] = ()
    quantisers: tuple[Value, ...] = ()

    @cached_property
    def draws(self) -> set[Value]:
        drawn = [*self.groups, *self.quantisers]
        return {draw for value in drawn for draw in self.flow.draws_of(value)}

    @property
    def is_quantised(self) -> bool:
        return bool(self.quantisers)

    @property
    def n_rows(self) -> int:
        """How many inputs were encoded. A FactorVAE keeps half a batch for its discriminator."""
        n_inputs, shape = self.flow.n_inputs, self.groups[0].shape
        is_part = len(shape) > 1 and 1 < shape[0] < n_inputs and n_inputs not in shape[1:-1]
        return shape[0] if is_part else n_inputs

    @property
    def has_other_rows(self) -> bool:
        """Whether the inputs were sorted, shuffled or picked, and not put back."""
        return self.n_rows != self.flow.n_inputs or self.flow.reorders(upstream(self.groups))


def is_vector(value: Value) -> bool:
    """One for each input, as opposed to a map or a sequence."""
    return sum(size > 1 for size in value.shape) <= 2
