"""Between the place that a name suggests and what an experiment found, and what to say of it."""

from dataclasses import dataclass, replace

from .agreement import Verdict, is_pair, verdict_on
from .experiment import Outcome
from .found import FoundLatents
from .outputs import Output
from .posterior import LOG_VARIANCE

TO_CHOOSE = "To choose the latents yourself, pass encode=lambda module, batch: ..."
UNUSED_SPREAD = (
    "The encoder's second tensor is assumed to be a log variance, but the model was not seen to "
    "sample with it. If it is none, the MI is wrong. To settle it, pass encode=lambda module, "
    "batch: ..., which returns the latents alone, or (mean, log_variance)."
)


@dataclass(frozen=True)
class Choice:
    output: Output  # of the first batch
    takes_found: bool = False
    is_checked: bool = False
    warnings: tuple[str, ...] = ()


def unchecked(guessed: Output, place: str, obstacle: str | None) -> Choice:
    """`obstacle` is None for a model that seems to have no decoder, such as a classifier."""
    output = replace(guessed, check="assumed by its name, and not checked against a decoder")
    if obstacle is None or guessed.has_whole_type:  # codes have been through their quantiser
        return Choice(output)
    warning = (
        f"What the decoder gets could not be found by running the model ({obstacle}), so the "
        f"latents are assumed to be the output of {place}. If the decoder gets something else, the "
        f"MI is wrong. {TO_CHOOSE}"
    )
    return Choice(output, warnings=(warning,))


def checked(
    guessed: Output | None, output: Output, found: FoundLatents, outcome: Outcome, is_named: bool
) -> Choice:
    """`output` is what `found` gives."""
    code = found.code
    doubts = [f"The latents are {code.origin}. But the model {each}." for each in found.doubts]
    warnings = () if is_named else tuple(f"{doubt} {TO_CHOOSE}" for doubt in doubts)
    is_known = outcome.has_seen_training or bool(code.draws) or code.is_quantised
    assumed = "" if is_known else ", and assumed not to be sampled in training"
    verdict = verdict_on(guessed, output, code.is_quantised) if guessed else Verdict.DIFFERS
    if verdict is Verdict.NEVER_SAMPLED and is_pair(guessed) and not is_named:
        if outcome.has_seen_training:
            verdict = Verdict.DIFFERS
        else:
            warnings += (UNUSED_SPREAD,)
    if guessed is None or verdict is Verdict.DIFFERS:
        check = f"found by running the model{assumed}"
        output = replace(output, is_quantised=code.is_quantised, check=check)
        return Choice(output, takes_found=True, is_checked=True, warnings=warnings)
    if verdict is Verdict.NEVER_SAMPLED:
        output = replace(guessed, check=f"its mean is {code.origin}, and its spread is assumed")
    else:
        kind = LOG_VARIANCE if is_pair(guessed) else guessed.spread_kind
        output = replace(guessed, spread_kind=kind, check=f"checked against {code.origin}{assumed}")
    return Choice(output, is_checked=True, warnings=warnings)
