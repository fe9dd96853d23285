"""How small or wide the input may be. Beyond these a mistake is likelier than a wish."""

import math

from ..config import GMMMIConfig
from ..errors import InputError

FEWEST_ROWS = 10
ENOUGH_ROWS = 50  # or groups. Below it, error bars are rough.
FEW_LEVELS, MANY_LEVELS = 10, 64  # of a factor
MOST_LATENTS = 32_768
MOST_FACTORS = 8192
MOST_GIVEN, MOST_OTHER_FACTORS = 8192, 64
MOST_PAIRS = math.comb(4096, 2)


def most_latents(config: GMMMIConfig) -> int:
    return config.max_columns or MOST_LATENTS


def most_factors(config: GMMMIConfig) -> int:
    return config.max_columns or MOST_FACTORS


def check_width(width: int, shape: tuple[int, ...], what: str, max_columns: int | None) -> None:
    if max_columns is not None and width > max_columns:
        what = f"{what} of shape {shape}" if shape else what
        raise InputError(
            f"{what} would be {width:,} variables, over the limit of "
            f"{max_columns:,}. Were images passed, or rows and columns swapped? If it is meant, "
            f"lift the limit with GMMMIConfig(max_columns={width}) or --max-columns, or keep "
            "few latents with top_k."
        )


def count_pairs(n_latents: int, n_factors: int | None) -> int:
    """`n_factors` is None for the latents among themselves."""
    return math.comb(n_latents, 2) if n_factors is None else n_latents * n_factors


def check_pairs(n_latents: int, n_factors: int | None, config: GMMMIConfig) -> None:
    n_pairs = count_pairs(n_latents, n_factors)
    if config.max_columns is not None or n_pairs <= MOST_PAIRS:
        return
    among, remedy = f"and {n_factors or 0:,} factors", "Pass fewer factors"
    if n_factors is None:
        among = "among themselves"
        remedy = "Leave that matrix out with latent_latent=False or --no-latent-latent"
    raise InputError(
        f"{n_latents:,} latents {among} would be {n_pairs:,} pairs, over the limit of "
        f"{MOST_PAIRS:,}. {remedy}, keep few latents with top_k, or lift the limit with "
        f"GMMMIConfig(max_columns={max(n_latents, n_factors or 0)}) or --max-columns."
    )
