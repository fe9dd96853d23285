"""An evaluation beside its baseline: which layers go together, and what was gained."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..drawing.text_tables import Rows
from .estimate import Difference, Estimate, estimate_text
from .findings import F, Findings

MOST_NAMED = 6
LATENTS = "latents"  # in place of a layer's name, for the model's own
NOISY_TWINS = "An untrained posterior is mostly noise. For its means, pass posterior='mean'."


def with_baseline(evaluation: F, baseline: F) -> F:
    """Layers go together by name or, if no name is shared and their number is, in order."""
    others = baseline.layers
    if others.keys().isdisjoint(evaluation.layers) and len(others) == len(evaluation.layers):
        others = dict(zip(evaluation.layers, others.values(), strict=True))
    layers: dict[str, Findings] = {
        name: replace(each, baseline=others.get(name)) for name, each in evaluation.layers.items()
    }
    return replace(evaluation, baseline=baseline, layers=layers)


def baseline_name(baseline: Findings) -> str:
    return "untrained" if baseline._twins else "baseline"


def gain_tables(evaluation: Findings, factors: Sequence[str]) -> dict[str, Rows]:
    """By their titles. Each has a row for each layer."""
    if evaluation.baseline is None:
        return {}
    named: list[tuple[str, Findings]] = [(LATENTS, evaluation), *evaluation.layers.items()]
    pairs = [(name, each.joint, each.baseline.joint) for name, each in named if each.baseline]
    pairs = [(name, own, other) for name, own, other in pairs if own and other]
    values = [[name, *(estimate_text(other[f]) for f in factors)] for name, _, other in pairs]
    gains = [[name, *_gain_cells(own, other, factors)] for name, own, other in pairs]
    name = baseline_name(evaluation.baseline)
    bodies = {f"All units together, {name}": values, f"Gain over {name}": gains}
    return {title: [["layer", *factors], *body] for title, body in bodies.items() if body}


def _gain_cells(
    own: Mapping[str, Estimate], other: Mapping[str, Estimate], factors: Sequence[str]
) -> list[str]:
    return [_gain_text(own[factor] - other[factor]) for factor in factors]


def _gain_text(gain: Difference) -> str:
    """That it compares lower bounds is said once, in the note."""
    flags = tuple(flag for flag in gain.flags if flag != "difference_of_lower_bounds")
    text = "+" * (gain.mean >= 0) + estimate_text(replace(gain, flags=flags))
    low, high = gain.interval()
    return text if low > 0 or high < 0 else f"({text})"


def baseline_note(evaluation: Findings) -> str:
    """What its error bars hold, and what they leave out."""
    if (baseline := evaluation.baseline) is None:
        return ""
    lines = ["A gain in brackets may be chance. Between lower bounds (≥), it is what was found."]
    if (twins := baseline._twins) is None:
        lines.append(
            "The error bars leave the initialisation out: with another seed, either model may "
            "read otherwise."
        )
    else:
        lines += [
            f"Untrained is the mean of {twins.count} twins. Its error bars include the "
            "initialisation, but those of single units leave it out.",
            kept_text(twins.kept),
            NOISY_TWINS * _is_sampled(baseline),
        ]
    return "\n".join(filter(None, lines))


def _is_sampled(evaluation: Findings) -> bool:
    usage = evaluation.usage
    return (
        evaluation.posterior == "sample" and usage is not None and bool(np.isfinite(usage.kl).any())
    )


def kept_text(kept: Sequence[str]) -> str:
    if not kept:
        return ""
    more = f" and {len(kept) - MOST_NAMED} more" * (len(kept) > MOST_NAMED)
    names = ", ".join(map(repr, kept[:MOST_NAMED]))
    return f"No initialiser draws {names}{more}, so the twins have the model's values."
