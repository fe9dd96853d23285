"""What is kept of one layer's output on one batch."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from ...columns.inputs import as_array
from ..labels.by_position import LabelMap
from ..latents.posterior import posterior_of
from ..layout.arranged import Arranged
from ..layout.pooling import pooled
from ..options import RowOptions
from .announcement import Taken
from .batch_reader import Batch, BatchReader

OWN = ""  # in place of a layer's name, for the latents that `encode` gives
POOLINGS_WITH_KL = ("flatten", "each", "first", "last", "mean")  # the last gives that of a position


@dataclass(frozen=True)
class LayerRows:
    """It holds nothing of the output itself, which may be a large feature map.

    Attributes:
        means: (B, D) or, if positions are the rows, (B, *grid, D).
        latents: The same, or samples around them.
        real: (B, *grid), if positions are the rows.
        scales: Of a Gaussian posterior, in the shape that the encoder gave.
        samples: Like `means`, if any were drawn.
        kl: The same, of a Gaussian posterior from a unit normal.
        factors: With their inputs on axis 0, and any positions on the next axes.
        like: As in `Arranged`.
        extent: As in `Alignment`.
    """

    reader: BatchReader
    taken: Taken
    means: np.ndarray
    latents: np.ndarray
    real: np.ndarray | None
    scales: np.ndarray | None
    samples: np.ndarray | None
    kl: np.ndarray | None
    factors: list[np.ndarray]
    like: Callable[[np.ndarray], np.ndarray]
    extent: tuple[int, ...] | None

    @classmethod
    def of(
        cls,
        name: str,
        batch: Batch,
        reader: BatchReader,
        positions: np.ndarray,
        batch_seed: int,
        options: RowOptions,
    ) -> "LayerRows":
        """`positions` are those of the batch's inputs in the stream."""
        arranged, is_each = reader.chosen(batch.arranged), reader.pooling == "each"
        factors = _laid_out(batch, reader)
        is_aligned = any(each and each.is_of_input for each in reader.label_maps)

        def on_host(values: Any) -> np.ndarray:
            rows = np.array(as_array(pooled(values, arranged, reader.pooling), "latents"))
            return _on_grid(rows, arranged, is_aligned) if is_each else rows

        output = arranged.output
        scales = samples = kl = None
        if isinstance(output.values, Tensor) and output.spread is None:
            means = latents = on_host(output.values)
        else:
            posterior = posterior_of(output, reader.spread_kind, batch_seed, batch.remedies)
            means = latents = on_host(posterior.mean)
            if not posterior.is_point and (name == OWN or options.posterior == "sample"):
                samples = on_host(posterior.draw(positions, *_seeds(name, batch_seed, options)))
            if samples is not None and options.posterior == "sample":
                latents = samples
            elif posterior.mode is not None:
                latents = on_host(posterior.mode)
            if name == OWN and posterior.scale is not None:
                scales = posterior.scale
                kl = on_host(posterior.kl) if reader.pooling in POOLINGS_WITH_KL else None
        real = np.ones(means.shape[:-1], bool) if is_each else None
        if is_each and arranged.real is not None:
            real = _on_grid(arranged.real.reshape(len(means), -1), arranged, is_aligned)
        origin, *phrases = reader.describe(arranged, batch.origin)
        return cls(
            reader,
            Taken(means.shape[-1], origin, arranged.output.shape, tuple(phrases)),
            means,
            latents,
            real,
            scales,
            samples,
            kl,
            factors,
            arranged.like,
            arranged.alignment.extent,
        )

    def by_position(self, ids: np.ndarray) -> np.ndarray | None:
        """Ids of groups with their inputs on axis 0, if there is one for each position."""
        ids = self.like(ids)
        if self.real is None or ids.shape[:1] != self.real.shape[:1]:
            return None
        return ids if ids.shape[1:] in (self.real.shape[1:], self.extent) else None


def _seeds(name: str, batch_seed: int, options: RowOptions) -> tuple[int, int]:
    """Two layers of one width must not share their noise.

    The default prefix adds nothing, so that a resumed run keeps the noise that it had.
    """
    layer = zlib.crc32(f"{options.prefix}{name}".encode()) ^ zlib.crc32(b"mi")
    return options.seed + layer, batch_seed + layer


def _on_grid(tokens: np.ndarray, arranged: Arranged, is_aligned: bool) -> np.ndarray:
    """From (B, T, ...). If it `is_aligned` with the input, it loses what the model has added."""
    body, grid = arranged.alignment.body, arranged.alignment.grid
    if not is_aligned:
        body, grid = slice(None), arranged.grid
    return tokens[:, body].reshape(len(tokens), *grid, *tokens.shape[2:])


def _laid_out(batch: Batch, reader: BatchReader) -> list[np.ndarray]:
    """If the number of factors has changed, that is found and said later."""
    factors = batch.factors
    for index, form in enumerate(reader.label_maps[: len(factors)]):
        if isinstance(form, LabelMap):
            factors[index] = form.laid_out(factors[index], batch.arranged)
    return factors
