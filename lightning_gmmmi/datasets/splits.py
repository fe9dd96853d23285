"""What the data modules share: seeded, disjoint splits of inputs and named factors."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import torch
from pytorch_lightning import LightningDataModule
from pytorch_lightning.utilities import rank_zero_only
from torch.utils.data import DataLoader, Dataset

from ..errors import InputError
from .stored_rows import default_cache

DISTINCT_ENOUGH = 0.99


class Examples(Protocol):
    def __len__(self) -> int: ...

    def fetch(self, rows: np.ndarray) -> tuple[Any, ...]:
        """A batch: float32 inputs, factors by name, and whatever else a model needs."""


class FactorTable:
    """Named columns, in forms that any device takes: Apple silicon has no float64.

    Where float32 would merge a column's values, it stays a NumPy array, which Lightning leaves be.
    """

    def __init__(self, columns: Mapping[str, np.ndarray]) -> None:
        self._columns = {name: _narrowed(values) for name, values in columns.items()}

    def take(self, rows: np.ndarray) -> dict[str, Any]:
        return {name: _for_batch(values[rows]) for name, values in self._columns.items()}


def _narrowed(values: np.ndarray) -> np.ndarray:
    if values.dtype != np.float64:
        return values
    distinct = np.unique(values)
    with np.errstate(over="ignore"):
        kept = len(np.unique(distinct.astype(np.float32))) / len(distinct)
        fits = np.isinf(distinct.astype(np.float32)).sum() == np.isinf(distinct).sum()
    return values.astype(np.float32) if fits and kept >= DISTINCT_ENOUGH else values


def _for_batch(values: np.ndarray) -> Any:
    if values.dtype.kind == "U":
        return values.tolist()
    return values if values.dtype == np.float64 else torch.from_numpy(values)


@rank_zero_only
def tell(message: str) -> None:
    print(message, flush=True)


class Split(Dataset[int]):
    """Its items are row numbers, which the loader's collate function fetches a batch at a time."""

    def __init__(self, examples: Examples, rows: np.ndarray) -> None:
        self.examples, self.rows = examples, rows

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: int) -> int:
        return int(self.rows[index])

    def collate(self, rows: list[int]) -> tuple[Any, ...]:
        return self.examples.fetch(np.array(rows))


class SplitDataModule(LightningDataModule):
    """Batches are (inputs, {name: factor}). The test split is the held-out one.

    Args:
        batch_size: Rows in a training batch; held-out batches have four times as many.
        num_workers: Loader processes.
        val_fraction: The share of rows for validation.
        test_fraction: The share of rows held out from both training and validation.
        max_train_rows: Train on at most this many rows.
        max_held_out_rows: Validate, and test, on at most this many rows.
        seed: Fixes the splits, and any generated data.
        cache_dir: Where large packed arrays are unpacked. Default: ~/.cache/lightning-gmmmi.
    """

    def __init__(
        self,
        *,
        batch_size: int = 64,
        num_workers: int = 0,
        val_fraction: float = 0.1,
        test_fraction: float = 0.1,
        max_train_rows: int | None = None,
        max_held_out_rows: int | None = None,
        seed: int = 0,
        cache_dir: str | None = None,
    ) -> None:
        super().__init__()
        if min(val_fraction, test_fraction) <= 0 or val_fraction + test_fraction >= 1:
            raise InputError(
                "val_fraction and test_fraction must be above 0, and sum to less than 1."
            )
        self.batch_size, self.num_workers, self.seed = batch_size, num_workers, seed
        self.cache_dir = Path(cache_dir).expanduser() if cache_dir else default_cache()
        self._fractions = test_fraction, val_fraction
        self._limits = max_held_out_rows, max_held_out_rows, max_train_rows

    def load(self) -> Examples:
        raise NotImplementedError

    @cached_property
    def examples(self) -> Examples:
        return self.load()

    @cached_property
    def rows(self) -> dict[str, np.ndarray]:
        """The row numbers of "train", "val" and "test"."""
        n_rows = len(self.examples)
        order = np.random.default_rng(self.seed).permutation(n_rows)
        parts = np.split(order, np.cumsum([round(share * n_rows) for share in self._fractions]))
        if not all(map(len, parts)):
            raise InputError(
                f"{n_rows} rows are too few to split for training, validation and test."
            )
        names = "test", "val", "train"
        return {
            name: part[:limit] for name, part, limit in zip(names, parts, self._limits, strict=True)
        }

    @property
    def input_shape(self) -> tuple[int, ...]:
        return tuple(self.examples.fetch(np.array([0]))[0].shape[1:])

    def prepare_data(self) -> None:
        _ = self.examples  # one process downloads and unpacks, before the others look

    def _loader(self, name: str) -> DataLoader[int]:
        split, training = Split(self.examples, self.rows[name]), name == "train"
        return DataLoader(
            split,
            batch_size=self.batch_size if training else 4 * self.batch_size,
            shuffle=training,
            drop_last=training and len(split) > self.batch_size,
            collate_fn=split.collate,
            num_workers=self.num_workers,
            persistent_workers=self.num_workers > 0,
        )

    def train_dataloader(self) -> DataLoader[int]:
        return self._loader("train")

    def val_dataloader(self) -> DataLoader[int]:
        return self._loader("val")

    def test_dataloader(self) -> DataLoader[int]:
        return self._loader("test")
