"""The rows of one evaluation, from its first batch to a snapshot."""

import re
from collections.abc import Mapping
from copy import copy
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import torch.distributed
from scipy.sparse import issparse

from ...array_types import Indices
from ...columns.conditions import check_among
from ...columns.group_ids import numbered
from ...columns.inputs import overflow_of
from ...columns.limits import FEWEST_ROWS
from ...columns.markers import marker_warning
from ...columns.top_k import most_informative
from ...columns.variables import Variables, densely
from ...errors import InputError, OnceWarner
from ...results.context import EvaluationContext
from ...results.usage import Usage
from ...sampling.design import SamplingDesign
from ...sampling.rows import check_groups
from ..labels.examples import Shown, as_inputs, by_row
from ..labels.factor_table import NamedFactors
from ..options import RowOptions
from ..snapshot import Snapshot
from .activity import Activity
from .announcement import Announcement
from .batch_reader import Batch, BatchReader, Labels
from .batch_rows import BatchRows
from .collapse import COLLAPSED, Collapse
from .layer_rows import OWN, LayerRows
from .posterior_means import remember_means
from .row_layout import Layout
from .row_sample import Positions, RowSample, Table, by_column
from .rows import PLACES_IN_AN_INPUT
from .shelf import Shelf

DOCUMENT_BITS = 32  # a packed text's key has its input's position below these, and its number above
LONGEST_CAUSE = 120  # beyond that, a message may quote the values themselves


class UnusableRowsError(Exception):
    """These rows give nothing to estimate from. The next ones may."""

    @property
    def cause(self) -> str:
        """Its message without the numbers, which differ from one time to the next."""
        return re.sub(r"\d[\d,.]*", "", str(self))[:LONGEST_CAUSE]


class HeldOutRows:
    """`across_ranks` says that every rank has one, and that all take their snapshot together.

    Its table has the rows' positions and groups, then two arrays for each layer (the means that
    choose the top latents, and the latents), then the factors, and any examples.
    """

    def __init__(
        self,
        options: RowOptions,
        warn_once: OnceWarner,
        positions: Positions,
        across_ranks: bool,
        is_for_estimates: bool = True,
    ) -> None:
        self._is_for_estimates = is_for_estimates
        self._options, self._warn_once = options, warn_once
        self._positions, self._across_ranks = positions, across_ranks
        self._sample = RowSample(options.max_samples, options.seed, warn_once)
        self._first_means = np.empty(0)
        self._is_of_graphs = False
        self._collapse = Collapse()
        self._activity: Activity | None = None  # of the model's own latents
        self.readers: dict[str, BatchReader] = {}
        self._announcement: Announcement | None = None
        self.layout: Layout | None = None  # known after the first batch
        self.ignore_indices: set[int] = set()  # the labels that the model's loss leaves out
        self.failure: str | None = None  # why these rows are not to be used

    @property
    def batch_seed(self) -> int:
        """For whatever is random in the next batch: the same at each evaluation."""
        return hash((self._options.seed, self._positions.first, self._positions.seen)) % 2**62

    @property
    def is_full(self) -> bool:
        """Whether more rows have come than are kept."""
        return self._sample.is_full

    def read(self, name: str, batch: Batch) -> LayerRows:
        """One layer of the next batch. Nothing counts until it is added."""
        reader = self.readers.get(name) or BatchReader(batch, self._options, name == OWN)
        positions = self._positions.of_next(batch.arranged.n_inputs)
        return LayerRows.of(name, batch, reader, positions, self.batch_seed + 1, self._options)

    def add(
        self, layers: Mapping[str, LayerRows], labels: Labels, shown: list[Shown] | None = None
    ) -> None:
        """All layers of one batch."""
        batch = BatchRows.of(layers, labels, self._options.config)
        rows = batch.rows
        examples = [] if shown is None else [by_row(shown, rows, labels.real_tokens)]
        self.layout = self.layout or self._begin(layers, batch, labels, bool(examples))
        self.layout.check(layers, batch, bool(examples))
        inputs = self._positions.take(rows.n_inputs)
        real = rows.of_inputs(inputs < self._positions.end)
        if OWN in layers:
            self._note_own(layers[OWN], batch, real)
        positions = rows.positions(inputs)
        keys = rows.of_inputs(inputs) if batch.grouping == "inputs" else positions
        if batch.documents is not None:
            keys = keys + (batch.documents << DOCUMENT_BITS)
        keys = keys if batch.group_keys is None else batch.group_keys
        table: Table = [positions[real], keys[real]]
        for name in self.layout.widths:
            means, latents = batch.means[name], batch.latents[name]
            is_handed_out = name == OWN and not self._is_for_estimates
            keeps_means = self._options.top_k or (
                is_handed_out and layers[name].samples is not None
            )
            for values in (means if keeps_means else np.empty((len(real), 0)), latents):
                table.append(values[real] if name == OWN else self._sample.shelf.put(values[real]))
        self._sample.add([*table, *(column[real] for column in (*batch.columns, *examples))])

    def _note_own(self, own: LayerRows, batch: BatchRows, real: np.ndarray) -> None:
        self._collapse.add(batch.means[OWN], own.scales)
        samples, kl = (
            None if each is None else batch.rows.of_positions(each)[real]
            for each in (own.samples, own.kl)
        )
        activity = Activity.of(batch.rows.of_positions(own.means)[real], samples, kl)
        self._activity = activity if self._activity is None else self._activity + activity

    def _begin(
        self, layers: Mapping[str, LayerRows], batch: BatchRows, labels: Labels, has_examples: bool
    ) -> Layout:
        """Refuse what cannot work, and say what is taken."""
        options = self._options
        factors = NamedFactors.of(batch.columns, batch.layout, options)
        layout = Layout.of(layers, batch, factors, has_examples)
        if self._is_for_estimates:
            layout.check_estimable(options)
        self.readers = {name: layer.reader for name, layer in layers.items()}
        for warning in (text for reader in self.readers.values() for text in reader.warnings):
            self._warn_once(warning, warning)
        taken = [layer.taken for layer in layers.values()]
        self._announcement = Announcement(
            options.prefix, taken, labels.factors_origin, batch.grouping_phrase(labels)
        )
        self._announcement.make(self._warn_once, factors.likely_kinds(), factors.remarks)
        self._is_of_graphs = labels.is_of_graphs
        self._first_means = densely([*batch.means.values()][-1])
        return layout

    def arrays(self) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], Indices | None]:
        """The kept rows of this process: each layer's, each factor's, and their groups."""
        table, layout = self._sample.table(in_memory=True), self.layout
        if layout is None:
            return {}, {}, None
        parts = zip(layout.widths, table[3::2], strict=False)
        layers = {name: rows.toarray() if issparse(rows) else rows for name, rows in parts}
        if self._activity is not None and self._activity.noise.any():
            means = densely(table[2 + 2 * list(layers).index(OWN)])
            remember_means(layers[OWN], np.where(self._activity.is_active(), means, 0.0))
        columns = table[2 + 2 * len(layers) : len(table) - layout.has_examples]
        factors = NamedFactors.of(columns, layout.factors, self._options).columns
        return layers, factors, numbered(table[1]) if layout.grouping in ("ids", "inputs") else None

    def origins(self) -> tuple[Indices, Indices | None]:
        """For each kept row, its input's place among all; and its own in that, if it is a token."""
        positions = self._sample.positions()
        are_tokens = any(each.pooling == "each" for each in self.readers.values())
        return np.divmod(positions, PLACES_IN_AN_INPUT) if are_tokens else (positions, None)

    def to_estimate(self, options: RowOptions) -> "HeldOutRows":
        """The same rows, with other options for what is estimated from them."""
        rows = copy(self)
        rows._options = options
        if self.layout is not None:
            self.layout.check_estimable(options)
        return rows

    def snapshot(self, context: EvaluationContext) -> Snapshot:
        """All ranks get the same snapshot, or the same error."""
        try:
            return self._snapshot(context, *self._gathered())
        except OSError as error:
            raise UnusableRowsError(str(error).rstrip(".")) from error

    def _snapshot(
        self, context: EvaluationContext, table: Table, activity: Activity | None
    ) -> Snapshot:
        options, layout, n_rows = self._options, self.layout, len(table[0]) if table else 0
        if n_rows < FEWEST_ROWS or layout is None:
            raise UnusableRowsError(
                f"there are {n_rows} held-out rows, and {FEWEST_ROWS} are needed"
            )
        columns = table[2 + 2 * len(layout.widths) :]
        inputs = as_inputs(columns.pop()) if layout.has_examples else None
        groups = None if layout.grouping == "unknown" else numbered(table[1])
        if self._is_of_graphs and layout.grouping == "inputs" and len(set(table[1])) == 1:
            groups = None  # the nodes of a single graph are all that there is to learn about
        self._check_and_say(groups)
        own, usage = Variables(np.empty((0, n_rows)), (), ()), None
        layers, shelf, any_finite = {}, Shelf(self._warn_once), False
        for name, *parts in zip(layout.widths, table[2::2], table[3::2], strict=False):
            means, rows = (part() if callable(part) else part for part in parts)
            latents = self._latents(rows)
            if name == OWN:
                usage = self._usage(activity, latents)
            if options.top_k:
                latents = latents.take(most_informative(by_column(means), options.top_k))
            any_finite = any_finite or _has_finite_column(latents)
            if name == OWN:
                own = latents
            else:
                layers[name] = shelf.put(latents)
        if not any_finite:
            raise UnusableRowsError("the latents are NaN or infinite; the model may have diverged")
        if self._collapse.is_whole:
            self._warn_once("collapse", COLLAPSED)
        return Snapshot(
            context=context,
            latents=own,
            factors=self._factors(NamedFactors.of(columns, layout.factors, options), groups),
            latent_latent=options.among_latents(False),
            joint=options.joint,
            explorer_rows=options.explorer_rows,
            groups=groups,
            given=options.given,
            layers=layers,
            latent_latent_in_layers=options.among_latents(True),
            inputs=inputs,
            is_quantised=OWN in self.readers and self.readers[OWN].is_quantised,
            usage=usage,
        )

    def _latents(self, rows: Any) -> Variables:
        names = tuple(f"z{index}" for index in range(rows.shape[1]))
        if count := np.isinf(rows.data if issparse(rows) else rows).sum():
            self._warn_once("overflow", overflow_of(int(count), "the latents"))
        return Variables(by_column(rows), names, (False,) * len(names))

    def _usage(self, activity: Activity | None, latents: Variables) -> Usage | None:
        keeps_codes = OWN in self.readers and self.readers[OWN].keeps_codes
        return None if activity is None else activity.usage(latents, keeps_codes)

    def _factors(self, named: NamedFactors, groups: Indices | None) -> Variables | None:
        options = self._options
        ignored = self.ignore_indices
        if warning := marker_warning(named.columns, options.missing, ignored, named.class_names):
            self._warn_once("markers", warning)
        factors = named.variables(options, self._warn_once, groups)
        if factors is None and not options.among_latents(bool(options.layers)):
            raise UnusableRowsError("no factor is left, and latent_latent is not True")
        try:
            check_among(factors.names if factors else (), options.given)
        except InputError as error:
            raise UnusableRowsError(f"a given factor was left out. {error}".rstrip(".")) from None
        if self._announcement:
            kinds = dict(zip(factors.names, factors.categorical, strict=True)) if factors else {}
            self._announcement.make(self._warn_once, kinds, named.remarks)
        return factors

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

    def _gathered(self) -> tuple[Table, Activity | None]:
        own = self._sample.table()
        if not self._across_ranks:
            if self.failure:
                raise UnusableRowsError(self.failure)
            return own, self._activity
        heads = _from_all_ranks((self.failure, self.layout, self._first_means, own[:2]))
        ranks: list[int] = []
        for rank, (failure, layout, first_means, table) in enumerate(heads):
            if failure:
                raise UnusableRowsError(failure)
            # Without a distributed sampler, each rank may have seen the very same rows.
            if table and not any(_same_batch(first_means, heads[other][2]) for other in ranks):
                ranks.append(rank)
                self.layout = layout
        if self.layout is None or not ranks:
            return [], None
        # Layer by layer, so that only one is in memory from all ranks.
        merged, end = (
            RowSample(self._options.max_samples, self._options.seed, self._warn_once),
            2 + 2 * len(self.layout.widths),
        )
        tables = [list(heads[rank][3]) for rank in ranks]
        for some in [*(slice(first, first + 2) for first in range(2, end, 2)), slice(end, None)]:
            parts = _from_all_ranks(own[some])
            for table, rank in zip(tables, ranks, strict=True):
                table += [merged.shelf.put(p()) if callable(p) else p for p in parts[rank]]
        for table in tables:
            merged.add(table)
        activities = _from_all_ranks(self._activity)
        known = [activities[rank] for rank in ranks if activities[rank] is not None]
        return merged.table(), reduce(add, known) if known else None


def _from_all_ranks(own: Any) -> list[Any]:
    parts = [None] * torch.distributed.get_world_size()
    torch.distributed.all_gather_object(parts, own)
    return parts


def _has_finite_column(latents: Variables) -> bool:
    return any(np.isfinite(latents.column(i)).sum() >= FEWEST_ROWS for i in range(len(latents)))


def _same_batch(a: np.ndarray, b: np.ndarray) -> bool:
    """A batch whose rows are all alike, as a collapsed model's are, proves nothing."""
    alike = a.shape == b.shape and np.allclose(a, b, rtol=1e-3, atol=0, equal_nan=True)
    return alike and (len(a) == 1 or not np.allclose(a, a[0], rtol=1e-3, atol=0, equal_nan=True))
