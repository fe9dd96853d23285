"""The rows of one evaluation, from its first batch to a snapshot."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch.distributed

from ..array_types import Indices
from ..capture.factors import FactorLayout
from ..capture.row_sample import Positions, RowSample, Table, by_column, compact
from ..columns.conditions import check_among
from ..columns.group_ids import numbered
from ..columns.limits import FEWEST_ROWS, check_pairs, check_width, most_latents
from ..columns.top_k import most_informative
from ..errors import InputError, OnceWarner
from ..results.evaluation import EvaluationContext, Snapshot
from ..results.variables import Variables
from ..sampling.design import SamplingDesign
from ..sampling.rows import check_groups
from .announcement import Announcement
from .batch_reader import Batch, BatchReader, BatchRows, Grouping
from .factor_table import NamedFactors
from .options import NOTHING_TO_ESTIMATE, Options


class UnusableRowsError(Exception):
    """These rows give nothing to estimate from. The next ones may."""


@dataclass(frozen=True)
class Layout:
    """What every batch must have."""

    n_latents: int
    factors: FactorLayout
    factor_names: tuple[str, ...]  # as far as the first batch tells
    grouping: Grouping


class HeldOutRows:
    """`across_ranks` says that every rank has one, and that all take their snapshot together."""

    def __init__(
        self, options: Options, warn_once: OnceWarner, positions: Positions, across_ranks: bool
    ) -> None:
        self._options, self._warn_once = options, warn_once
        self._positions, self._across_ranks = positions, across_ranks
        self._sample = RowSample(options.max_samples, options.seed)
        self._first_means = np.empty(0)
        self._reader: BatchReader | None = None
        self._announcement: Announcement | None = None
        self.layout: Layout | None = None  # known after the first batch
        self.failure: str | None = None  # why these rows are not to be used

    @property
    def batch_seed(self) -> int:
        """For whatever is random in the next batch: the same at each evaluation."""
        return hash((self._options.seed, self._positions.first, self._positions.seen)) % 2**62

    def add(self, batch: Batch) -> None:
        if not batch.output.shape[0]:
            return
        options, seed = self._options, self.batch_seed + 1
        reader = self._reader or BatchReader(batch, options)
        read = reader.read(batch, seed)
        means = read.rows.of(read.posterior.mean)
        if self.layout is None:
            self._begin(batch, reader, read, means)
        self._check_alike(reader.shape(batch), means.shape[1], read.layout, reader.grouping(batch))
        inputs = self._positions.take(len(read.posterior.mean))
        sampled = options.posterior == "sample"
        # The prefix tells layers apart: two of one width must not share their noise.
        # The default one adds nothing, so that a resumed run keeps the noise that it had.
        layer = zlib.crc32(options.prefix.encode()) ^ zlib.crc32(b"mi")
        seeds = options.seed + layer, seed + layer
        latents = read.posterior.draw(read.rows, inputs, *seeds) if sampled else means
        real = read.rows.of_inputs(inputs < self._positions.end)
        means = means[real, : None if options.top_k else 0]  # they choose the top latents
        positions = read.rows.positions(inputs)
        keys = read.rows.of_inputs(inputs) if reader.grouping(batch) == "inputs" else positions
        keys = keys if read.group_keys is None else read.group_keys
        kept = positions[real], keys[real], compact(means), compact(latents[real])
        self._sample.add([*kept, *(column[real] for column in read.columns)])

    def _begin(self, batch: Batch, reader: BatchReader, read: BatchRows, means: np.ndarray) -> None:
        """Refuse what cannot work, and say what is taken."""
        options, n_latents, shape = self._options, means.shape[1], reader.shape(batch)
        factors = NamedFactors.of(read.columns, read.layout, options)
        n_kept = min(n_latents, options.top_k or n_latents)
        try:
            check_width(n_kept, shape, "latents", most_latents(options.config))
            check_pairs(n_kept, len(factors.columns), options.config)
            if options.latent_latent:
                check_pairs(n_kept, None, options.config)
        except InputError as error:
            pool = " Or average tokens or a feature map, with pooling='mean'." * (len(shape) > 2)
            raise InputError(f"{error}{pool}") from None
        if not (options.latent_latent or factors.columns):
            raise InputError(NOTHING_TO_ESTIMATE)
        factors.check()
        check_among(list(factors.columns), options.given)
        for warning in reader.warnings:
            self._warn_once(warning, warning)
        self._announcement = Announcement(
            options.prefix,
            n_latents,
            shape,
            reader.describe(batch),
            batch.factors_origin,
            _grouping_phrase(reader.grouping(batch), batch, read),
        )
        self._announcement.make(self._warn_once, factors.likely_kinds(), factors.remarks)
        self._reader, self._first_means = reader, means
        self.layout = Layout(n_latents, read.layout, tuple(factors.columns), reader.grouping(batch))

    def _check_alike(
        self, shape: tuple[int, ...], n_latents: int, factors: FactorLayout, grouping: Grouping
    ) -> None:
        assert self.layout is not None
        first = self.layout
        if grouping != first.grouping:
            raise InputError("Some batches have groups and others do not. Pass them with each.")
        if (n_latents, factors) != (first.n_latents, first.factors):
            now, then = (list(each.column_names(None)) for each in (factors, first.factors))
            pool = " For sequences of varying length, pass pooling='mean'." * (len(shape) > 2)
            raise InputError(
                f"A batch has {n_latents} latents and the factors {now}, but the first had "
                f"{first.n_latents} and {then}. All must be alike.{pool}"
            )

    def snapshot(self, context: EvaluationContext) -> Snapshot:
        """All ranks get the same snapshot, or the same error."""
        options, table = self._options, self._gathered()
        n_rows = len(table[0]) if table else 0
        if n_rows < FEWEST_ROWS or self.layout is None:
            raise UnusableRowsError(
                f"there are {n_rows} held-out rows, and {FEWEST_ROWS} are needed"
            )
        _, keys, means, rows, *columns = table
        groups = None if self.layout.grouping == "unknown" else numbered(keys)
        self._check_and_say(groups)
        names = tuple(f"z{index}" for index in range(self.layout.n_latents))
        latents = Variables(by_column(rows), names, (False,) * len(names))
        if not any(np.isfinite(latents.column(i)).sum() >= FEWEST_ROWS for i in range(len(names))):
            raise UnusableRowsError("the latents are NaN or infinite; the model may have diverged")
        if options.top_k:
            latents = latents.take(most_informative(by_column(means), options.top_k))
        named = NamedFactors.of(columns, self.layout.factors, options)
        factors = named.variables(options, self._warn_once, groups)
        if factors is None and not options.latent_latent:
            raise UnusableRowsError("no factor is left, and latent_latent is False")
        try:
            check_among(factors.names if factors else (), options.given)
        except InputError as error:
            raise UnusableRowsError(f"a given factor was left out. {error}".rstrip(".")) from None
        if self._announcement:
            kinds = dict(zip(factors.names, factors.categorical, strict=True)) if factors else {}
            self._announcement.make(self._warn_once, kinds, named.remarks)
        return Snapshot(
            context=context,
            latents=latents,
            factors=factors,
            latent_latent=options.latent_latent,
            joint=options.joint,
            explorer_rows=options.explorer_rows,
            groups=groups,
            given=options.given,
        )

    def _check_and_say(self, groups: Indices | None) -> None:
        if groups is None or self.layout is None or self.layout.grouping == "none":
            return
        options = self._options
        try:
            check_groups(SamplingDesign.of(len(groups), options.config, options.seed, groups))
        except InputError as error:
            by_input = " Each input is a group; if its rows are independent, pass groups=False"
            text = str(error) + by_input * (self.layout.grouping == "inputs")
            raise UnusableRowsError(text[0].lower() + text[1:].rstrip(".")) from None
        kept = f"{options.prefix}: {len(groups):,} rows in {groups.max() + 1:,} groups are kept."
        self._warn_once.say(kept, kept)

    def _gathered(self) -> Table:
        parts: list[Any] = [(self.failure, self.layout, self._first_means, self._sample.table())]
        if self._across_ranks:
            own, parts = parts[0], [None] * torch.distributed.get_world_size()
            torch.distributed.all_gather_object(parts, own)
        merged = RowSample(self._options.max_samples, self._options.seed)
        seen: list[np.ndarray] = []
        for failure, layout, first_means, table in parts:
            if failure:
                raise UnusableRowsError(failure)
            # Without a distributed sampler, each rank may have seen the very same rows.
            if table and not any(_same_batch(first_means, other) for other in seen):
                seen.append(first_means)
                merged.add(table)
                self.layout = layout
        return merged.table()


def _grouping_phrase(grouping: Grouping, batch: Batch, read: BatchRows) -> str:
    if read.group_keys is not None:
        count = len(np.unique(read.group_keys))
        return f"groups from {batch.groups_origin} ({count:,} in this batch)"
    count = len(read.posterior.mean)
    return f"grouped by input ({count:,} groups in this batch)" if grouping == "inputs" else ""


def _same_batch(a: np.ndarray, b: np.ndarray) -> bool:
    """A batch whose rows are all alike, as a collapsed model's are, proves nothing."""
    alike = a.shape == b.shape and np.allclose(a, b, rtol=1e-3, atol=0, equal_nan=True)
    return alike and (len(a) == 1 or not np.allclose(a, a[0], rtol=1e-3, atol=0))
