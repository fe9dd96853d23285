"""A matrix as curves along an axis, such as the radius or the wavelength of each factor."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..array_types import Floats
from ..drawing.band import Band, Profile
from ..errors import InputError
from .given import given_text
from .matrix_grid import BOUND
from .matrix_values import MatrixValues

MOST_CURVES = 10  # as many as have colours that are told apart at a glance


def profile_of(matrix: MatrixValues, axis: Any) -> Profile:
    """Of many latents, those that hold the most anywhere."""
    label, positions = _labelled(axis)
    n_latents, n_factors = matrix.shape
    if positions.shape not in ((n_factors,), (n_latents,)):
        raise InputError(
            f"axis needs a number for each of the {n_factors:,} factors, or for each of the "
            f"{n_latents:,} latents, but it has the shape {positions.shape}."
        )
    is_along_factors = len(positions) == n_factors
    names = matrix.latent_names if is_along_factors else matrix.factor_names
    order = np.argsort(positions, kind="stable")
    mean, low, high, flag_bits = (
        (values if is_along_factors else values.T)[:, order]
        for values in (matrix.mean, *matrix.interval(), matrix.flag_bits)
    )
    strongest = np.argsort(-np.nan_to_num(mean).max(1), kind="stable")[:MOST_CURVES]
    bands = [
        Band(
            names[i],
            colour,
            positions[order],
            mean[i],
            low[i],
            high[i],
            flagged=tuple(flag_bits[i] & ~BOUND > 0),
            bounds=tuple(flag_bits[i] & BOUND > 0),
        )
        for colour, i in enumerate(sorted(strongest))
    ]
    of_many = f"the {len(bands)} strongest of {len(names):,}" * (len(bands) < len(names))
    title = ", ".join(filter(None, [given_text(matrix.given), of_many]))
    return Profile(bands, label, f"MI ({matrix.unit})", title)


def _labelled(axis: Any) -> tuple[str, Floats]:
    label = getattr(axis, "name", None)  # of a pandas Series or Index
    if isinstance(axis, Mapping) and len(axis) == 1:
        ((label, axis),) = axis.items()
    try:
        positions = np.array(axis.tolist() if hasattr(axis, "tolist") else axis, np.float64)
    except (TypeError, ValueError):
        positions = np.array([np.nan])
    if not np.isfinite(positions).all():
        raise InputError("axis must be finite numbers, or {'label': numbers}.")
    return label if isinstance(label, str) else "", positions
