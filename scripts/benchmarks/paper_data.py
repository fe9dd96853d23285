"""The arrays behind the paper's figures. docs/accuracy.md says where to get them."""

import os
from pathlib import Path

import numpy as np

SHAPES_FACTORS = ("floor_hue", "object_hue", "orientation", "scale", "shape", "wall_hue")
SHAPES_LATENTS = tuple(f"z{number}" for number in range(1, 7))  # the paper counts from 1
_BESIDE_REPOSITORY = Path(__file__).resolve().parents[3] / "shared" / "data"
FOLDER = Path(os.environ.get("GMMMI_DATA", _BESIDE_REPOSITORY)).resolve()


def available() -> bool:
    return (FOLDER / "paper").is_dir()


def load(name: str) -> np.ndarray:
    if not available():
        raise SystemExit(f"No folder {FOLDER / 'paper'}. Set GMMMI_DATA: see docs/accuracy.md.")
    return np.load(FOLDER / "paper" / f"{name}.npy")


def halos() -> tuple[np.ndarray, np.ndarray]:
    """(4332, 3) latents, drawn as for the published table, and (4332, 13) log densities."""
    posteriors = zip(load("halo_latent_mean").T, load("halo_latent_std").T, strict=True)
    latents = [np.random.default_rng(42).normal(mean, std) for mean, std in posteriors]
    return np.stack(latents, 1), load("halo_log_density").T


def shapes() -> tuple[np.ndarray, np.ndarray]:
    return load("shapes3d_latents"), load("shapes3d_factors")


def published(table: str) -> tuple[np.ndarray, np.ndarray]:
    """Means and standard deviations, (latents, factors), of the "halo" or "shapes3d" table."""
    mean, std = load(f"{table}_published_mi").T
    return mean, std
