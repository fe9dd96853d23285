"""The logged keys.

<prefix>/<score>
<prefix>/active_latents
<prefix>/joint/<factor>
<prefix>/pairs/<factor>/<latent>
<prefix>/pairs_latent/<latent>/<latent>
<prefix>/layers/<layer>/{<score>,joint/<factor>,best/<factor>}
<prefix>/uncertainty/{low,high}/<any of the above, less its prefix>
<prefix>/{validate,test}/<any of the above, less its prefix>, for what is not on the curve
"""

import hashlib
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

from ...analysis.scores import SCORE_NAMES
from ...results.depth import best_unit, factors_of
from ...results.estimate import Estimate
from ...results.evaluation import Evaluation
from ...results.usage import ACTIVE_LATENTS
from .curves import Curves, matrices_by_kind

Band = tuple[Any, Any, Any]  # value, low, high


def slug(name: str) -> str:
    """The name if every logger takes it; else a likeness, with a hash that keeps it apart."""
    if re.fullmatch(r"\w+([ -]\w+)*", name, re.ASCII):
        return name
    spelt = "".join(
        c if c.isascii() else unicodedata.name(c, "_").split()[-1].lower() for c in name[:40]
    )
    likeness = re.sub(r"\W+", "_", spelt, flags=re.ASCII).strip("_") or "name"
    return f"{likeness}--{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:6]}"


def band_keys(prefix: str, path: str) -> tuple[str, str, str]:
    bounds = f"{prefix}/uncertainty"
    return f"{prefix}/{path}", f"{bounds}/low/{path}", f"{bounds}/high/{path}"


def path_of(prefix: str, key: str) -> str:
    return re.sub(r"^uncertainty/(low|high)/", "", key.removeprefix(f"{prefix}/"))


def could_be_logged(path: str) -> bool:
    layer, rest = split_layer(path)
    kinds = "joint|best" if layer else "joint|pairs(_latent)?/[^/]+"
    is_single = rest in SCORE_NAMES or path == ACTIVE_LATENTS
    return is_single or bool(re.fullmatch(f"({kinds})/[^/]+", rest))


def layer_path(layer: str) -> str:
    """A layer's name keeps its dots."""
    return f"layers/{'.'.join(map(slug, layer.split('.')))}"


def split_layer(path: str) -> tuple[str, str]:
    """Its `layer_path` or "", and the rest."""
    found = re.fullmatch(r"(layers/[^/]+)/(.*)", path)
    return (found[1], found[2]) if found else ("", path)


def best_path(factor: str) -> str:
    return f"best/{slug(factor)}"


def joint_path(factor: str) -> str:
    return f"joint/{slug(factor)}"


def pair_path(kind: str, latent: str, other: str) -> str:
    first, second = (other, latent) if kind == "pairs" else (latent, other)
    return f"{kind}/{slug(first)}/{slug(second)}"


def pair_of_path(
    path: str, kind: str, latents: Sequence[str], others: Sequence[str]
) -> tuple[str, str] | None:
    """The inverse of `pair_path`, among these names."""
    if not path.startswith(f"{kind}/"):
        return None
    _, first, second = path.split("/")
    slugs = (second, first) if kind == "pairs" else (first, second)
    latent, other = (
        next((name for name in names if slug(name) == wanted), None)
        for names, wanted in zip((latents, others), slugs, strict=True)
    )
    if latent is None or other is None or (kind, other) == ("pairs_latent", latent):
        return None
    return latent, other


def curves_of_keys(evaluation: Evaluation, prefix: str, keys: Iterable[str]) -> Curves:
    curves, paths = Curves(), [path_of(prefix, key) for key in keys]
    for kind, matrix in matrices_by_kind(evaluation).items():
        pairs = (pair_of_path(p, kind, matrix.latent_names, matrix.factor_names) for p in paths)
        curves.pairs[kind] = dict.fromkeys(filter(None, pairs), "")
    return curves


def score_values(evaluation: Evaluation, prefix: str) -> dict[str, float]:
    """What `validate` returns: the scores and `joint`; of each layer, only `joint` if it has it."""
    named = _singles(evaluation)
    for name, layer in evaluation.layers.items():
        own = {joint_path(factor): each for factor, each in layer.joint.items()} or layer.scores
        named |= {f"{layer_path(name)}/{path}": each for path, each in own.items()}
    means = {f"{prefix}/{path}": each.mean for path, each in named.items()}
    finite = {key: mean for key, mean in means.items() if math.isfinite(mean)}
    return finite | _counts(evaluation, prefix)


def _counts(evaluation: Evaluation, prefix: str) -> dict[str, float]:
    """What has no error bar."""
    usage = evaluation.usage
    return {f"{prefix}/{ACTIVE_LATENTS}": float(usage.n_active)} if usage else {}


def _singles(evaluation: Evaluation) -> dict[str, Estimate]:
    return evaluation.scores | {joint_path(k): v for k, v in evaluation.joint.items()}


def _bands_of_singles(evaluation: Evaluation) -> dict[str, Band]:
    return {path: (each.mean, *each.interval()) for path, each in _singles(evaluation).items()}


def _bands_of_layers(evaluation: Evaluation) -> dict[str, Band]:
    bands: dict[str, Band] = {}
    factors = factors_of(evaluation.layers)
    for name, layer in evaluation.layers.items():
        own = _bands_of_singles(layer)
        if matrix := layer.latent_factor:
            units = {factor: best_unit(matrix, factor) for factor in factors}
            own |= {best_path(f): (u.estimate.mean, u.low, u.high) for f, u in units.items()}
        bands |= {f"{layer_path(name)}/{path}": band for path, band in own.items()}
    return bands


def scalars(evaluation: Evaluation, prefix: str, curves: Curves) -> dict[str, float]:
    """Every finite value by its key: of scores, `joint`, layers, and the pairs in `curves`."""
    bands = _bands_of_singles(evaluation) | _bands_of_layers(evaluation)
    for kind, matrix in matrices_by_kind(evaluation).items():
        low, high = matrix.interval()
        rows, columns = (
            {name: index for index, name in enumerate(names)}
            for names in (matrix.latent_names, matrix.factor_names)
        )
        for latent, other in curves.pairs[kind]:
            if latent in rows and other in columns:
                entry = rows[latent], columns[other]
                bands[pair_path(kind, latent, other)] = matrix.mean[entry], low[entry], high[entry]
    return _counts(evaluation, prefix) | {
        key: float(value)
        for path, band in bands.items()
        for key, value in zip(band_keys(prefix, path), band, strict=True)
        if math.isfinite(value)
    }
