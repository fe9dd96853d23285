"""One of our keys, as the metric by which a trainer saves, stops or slows down."""

from collections.abc import Sequence

from ..analysis.scores import (
    INFORMATIVENESS,
    REDUNDANCY,
    SCORE_NAMES,
    TOTAL_CORRELATION,
    defined_scores,
)
from ..analysis.whole_layer import has_joint
from ..capture.rows.layer_rows import OWN
from ..capture.rows.row_layout import Layout
from ..errors import InputError
from ..results.depth import MOST_FACTORS_SHOWN
from ..results.evaluation import Evaluation
from ..results.usage import ACTIVE_LATENTS
from .logs.logged_keys import (
    best_path,
    could_be_logged,
    curves_of_keys,
    joint_path,
    layer_path,
    pair_of_path,
    path_of,
    scalars,
    split_layer,
)
from .options import Options

# What a monitor is given when an evaluation fails: never the best, and never NaN or stale.
WORST = {"max": 0.0, "min": 1e6}


def monitored_values(
    evaluation: Evaluation | None, prefix: str, keys: Sequence[str]
) -> dict[str, float]:
    """Among them are those of these keys, if they are finite."""
    if evaluation is None:
        return {}
    return scalars(evaluation, prefix, curves_of_keys(evaluation, prefix, keys))


def objection_to(key: str, options: Options) -> str | None:
    """Why no trainer could go by this key, with the remedy."""
    if not could_be_logged(path_of(options.prefix, key)):
        choices = ", ".join(f"{options.prefix}/{name}" for name in SCORE_NAMES)
        return f"no such key is logged. Choose from {choices}"
    if options.blocking is False:
        return "with blocking=False the value arrives too late. Pass blocking='auto'"
    return None


def check_defined(who: str, key: str, options: Options, layout: Layout) -> None:
    """Refuse a key that these latents and factors will never give."""
    (layer, path), n_factors = (
        split_layer(path_of(options.prefix, key)),
        len(layout.factor_names),
    )
    widths = {"" if name == OWN else layer_path(name): n for name, n in layout.widths.items()}
    if layer not in widths:
        starts = ", ".join(f"{options.prefix}/{each}/".replace("//", "/") for each in widths)
        raise InputError(f"{who} cannot monitor {key!r}: the logged keys start with {starts}.")
    n_latents, among = (
        min(widths[layer], options.top_k or widths[layer]),
        options.among_latents(bool(layer)),
    )
    scores = defined_scores(n_latents, n_factors, among)
    scores += map(best_path, layout.factor_names[:MOST_FACTORS_SHOWN] if layer else ())
    scores += [TOTAL_CORRELATION] * (options.joint and REDUNDANCY in scores)
    scores += [ACTIVE_LATENTS] * (key == f"{options.prefix}/{ACTIVE_LATENTS}")
    if has_joint(n_factors, options.joint, options.config):
        scores += [INFORMATIVENESS, *map(joint_path, layout.factor_names)]
    # Under top_k, no one latent is sure to be there.
    latents = [] if options.top_k else [f"z{index}" for index in range(n_latents)]
    others = {"pairs": layout.factor_names, "pairs_latent": latents * among}
    if path not in scores and not any(
        pair_of_path(path, kind, latents, names) for kind, names in others.items()
    ):
        raise InputError(
            f"{who} cannot monitor {key!r}: it is not defined at every evaluation "
            f"of {n_latents} latent(s) and {n_factors} factor(s)"
            f"{'' if among else ', with latent_latent=False'}"
            f"{'' if options.joint else ', with joint=False'}. Pass factors= to "
            f"the callback, or monitor one of {scores}."
        )
