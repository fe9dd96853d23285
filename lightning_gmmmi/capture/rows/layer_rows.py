"""What is kept of one layer's output on one batch."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..labels.factors import FactorLayout
from ..layout.pooling import Rows
from ..options import RowOptions
from .announcement import Taken
from .batch_reader import Batch, BatchReader, Grouping
from .row_sample import compact

OWN = ""  # in place of a layer's name, for the latents that `encode` gives


@dataclass(frozen=True)
class LayerRows:
    """It holds nothing of the output itself, which may be a large feature map."""

    reader: BatchReader
    taken: Taken
    rows: Rows
    mask: np.ndarray | None
    means: Any  # (n, D), dense or sparse
    scales: np.ndarray | None  # of a Gaussian posterior, in the shape that the encoder gave
    latents: Any  # the same, or samples around them
    columns: list[np.ndarray]
    layout: FactorLayout
    factors_origin: str
    grouping: Grouping
    group_keys: np.ndarray | None
    grouping_phrase: str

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
        read, grouping = reader.read(batch, batch_seed), reader.grouping(batch)
        means = latents = compact(read.rows.of(read.posterior.mean))
        if options.posterior == "sample" and not read.posterior.is_point:
            # Two layers of one width must not share their noise. The default prefix adds
            # nothing, so that a resumed run keeps the noise that it had.
            layer = zlib.crc32(f"{options.prefix}{name}".encode()) ^ zlib.crc32(b"mi")
            seeds = options.seed + layer, batch_seed + layer
            latents = compact(read.posterior.draw(read.rows, positions, *seeds))
        elif read.posterior.mode is not None:
            latents = compact(read.rows.of(read.posterior.mode))
        phrase = f"grouped by input ({len(positions):,} groups in this batch)" * (
            grouping == "inputs"
        )
        if read.group_keys is not None:
            count = len(np.unique(read.group_keys))
            phrase = f"groups from {batch.groups_origin} ({count:,} in this batch)"
        origin, *phrases = reader.describe(batch)
        taken = Taken(means.shape[1], origin, reader.shape(batch), tuple(phrases))
        return cls(
            reader,
            taken,
            read.rows,
            batch.mask,
            means,
            read.posterior.scale if name == OWN else None,
            latents,
            read.columns,
            read.layout,
            batch.factors_origin,
            grouping,
            read.group_keys,
            phrase,
        )
