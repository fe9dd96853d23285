"""From latents as a decoder gets them, perhaps folded or sampled many times, to a row an input."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..tracing.recipe import NotReplayableError

FOLDED = "gets several rows for each input, and each input's rows are taken to lie together"
STACKED = "gets several batches at once, and the first is taken"


@dataclass(frozen=True)
class RowForm:
    """The first batch settles it.

    Attributes:
        leading: The sizes that the first axis unfolds to, if it is folded.
        axis: That of the inputs, once unfolded.
        n_dropped: So many axes after that count samples or views, of which the first is kept.
    """

    n_inputs: int
    leading: tuple[int, ...] = ()
    axis: int = 0
    n_dropped: int = 0
    doubt: str | None = None

    @classmethod
    def of(
        cls, centre: Tensor, n_inputs: int, is_drawn: bool, is_stacked: bool, is_sure: bool
    ) -> "RowForm":
        """With the noise held still, many samples of one input show as copies."""
        centre = _without_single_head(centre, n_inputs)
        axes = [
            axis for axis, size in enumerate(centre.shape[:-1] or centre.shape) if size == n_inputs
        ]
        forms = [cls(n_inputs, axis=axis) for axis in axes]
        if not forms and centre.ndim and len(centre) % n_inputs == 0:
            count = len(centre) // n_inputs
            by_input = cls(n_inputs, (n_inputs, count), doubt=None if is_sure else FOLDED)
            by_batch = cls(n_inputs, (count, n_inputs), 1, n_dropped=1, doubt=STACKED)
            forms = [by_batch, by_input] if is_stacked else [by_input, by_batch]
        if not forms:
            raise NotReplayableError
        for form in forms if is_drawn else ():
            if n_dropped := _count_axes_of_copies(form._unfolded(centre)):
                return cls(n_inputs, form.leading, form.axis, n_dropped)
        return forms[0]

    def rows(self, values: Tensor) -> Tensor:
        values = self._unfolded(values)
        for _ in range(self.n_dropped):
            values = values[:, 0]
        return values

    def _unfolded(self, values: Tensor) -> Tensor:
        values = _without_single_head(values, self.n_inputs)
        values = values.unflatten(0, self.leading) if self.leading else values
        return values.movedim(self.axis, 0)


def _without_single_head(values: Tensor, n_inputs: int) -> Tensor:
    """A first axis of size one counts a recurrent state's layers, or a quantiser's heads."""
    return values[0] if values.ndim > 1 and len(values) == 1 < n_inputs else values


def _count_axes_of_copies(values: Tensor) -> int:
    """Those that follow the first. None are counted if the inputs themselves are all alike."""
    if len(values) > 1 and _are_alike(values, values[:1]):
        return 0
    count = 0
    while values.ndim > 2 and values.shape[1] > 1 and _are_alike(values, values[:, :1]):
        values, count = values[:, 0], count + 1
    return count


def _are_alike(values: Tensor, first: Tensor) -> bool:
    return torch.allclose(values.float(), first.float(), rtol=1e-4, atol=1e-6)
