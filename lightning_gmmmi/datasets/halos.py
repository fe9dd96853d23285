"""Halos for the IVE: cubes or profiles as inputs, and the density in each bin as factors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch

from ..errors import InputError
from ..files.array_files import ArrayFile, split_key
from .halo_simulator import RADII, simulate_halos
from .splits import SplitDataModule, tell
from .stored_rows import Rows, open_rows


@dataclass
class Halos:
    inputs: Rows
    profiles: np.ndarray  # (N, R)
    radii: np.ndarray | None  # (R,), if they are known

    def __len__(self) -> int:
        return len(self.profiles)

    @cached_property
    def _queries(self) -> torch.Tensor:
        """log r, standardised. Unknown radii are taken to be evenly spaced in it."""
        log_radii = np.arange(self.profiles.shape[1]) if self.radii is None else np.log(self.radii)
        return torch.tensor((log_radii - log_radii.mean()) / log_radii.std(), dtype=torch.float32)

    @cached_property
    def _offset(self) -> float:
        return float(self.profiles.mean())

    def fetch(self, rows: np.ndarray) -> tuple[Any, ...]:
        inputs = torch.from_numpy(self.inputs[rows].astype(np.float32))
        profiles = torch.from_numpy(self.profiles[rows].astype(np.float32))
        factors = {f"bin {index + 1}": column for index, column in enumerate(profiles.T)}
        # One offset for all, so that the unit of density does not matter to training.
        return inputs, factors, (self._queries.repeat(len(rows), 1), profiles - self._offset)


class HaloDataModule(SplitDataModule):
    """Batches are (inputs, {"bin 1": log density, ...}, (log radii, log densities)).

    Args:
        path: An HDF5 or .npz file with `profiles` (N, R) of log density, and optionally `cubes`
            (N, side, side, side) and `radii` (R,); or a .npy file of profiles. Without cubes, the
            profile itself is the input. Without a path, halos are generated.
        bins_first: The profiles are stored as (R, N).
        n_halos: How many halos to generate.
        cube_size: Cells along each side of a generated cube.
    """

    def __init__(
        self,
        *,
        path: str | None = None,
        bins_first: bool = False,
        n_halos: int = 8000,
        cube_size: int = 16,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.path, self.bins_first = path, bins_first
        self.n_halos, self.cube_size = n_halos, cube_size

    def load(self) -> Halos:
        if self.path is None:
            tell("Using generated halos; for your own cubes and profiles pass --data.path.")
            return Halos(*simulate_halos(self.n_halos, self.cube_size, self.seed), RADII)
        path, key = split_key(self.path)
        file = ArrayFile(path)
        profiles = file.read(key or (None if "" in file.arrays else "profiles"))
        profiles = profiles.T if self.bins_first else profiles
        if profiles.ndim != 2 or not 1 < profiles.shape[1] <= len(profiles):
            raise InputError(
                f"{path}: expected profiles of shape (halos, radial bins), but they read as "
                f"{profiles.shape}. If the axes are swapped, change --data.bins_first."
            )
        if not np.isfinite(profiles).all():
            raise InputError(
                f"{path}: some profiles hold NaN or the log of 0. Leave those halos out."
            )
        radii = file.read("radii") if "radii" in file.arrays else None
        if radii is not None and (radii.shape != profiles.shape[1:] or not (radii > 0).all()):
            raise InputError(
                f"{path}: expected {profiles.shape[1]} radii above 0, not {radii.shape}."
            )
        if "cubes" not in file.arrays:
            return Halos(profiles, profiles, radii)
        if len(shape := file.shape("cubes")) != 4 or shape[0] != len(profiles):
            raise InputError(
                f"{path}: expected cubes ({len(profiles)}, side, side, side), not {shape}."
            )
        return Halos(open_rows(file, "cubes", self.cache_dir), profiles, radii)
