"""Whether a bare callback finds the true latents of autoencoders in many styles.

    make autoencoders

That gives pythae, diffusers, vector-quantize-pytorch, lightly and scvi-tools an environment of
their own. Arguments pick models by how their names start.
Weights are random at first, and the data is generated.
"""

import contextlib
import io
import logging
import sys
from collections import Counter
from collections.abc import Callable

import library_autoencoders
import own_codes
import own_vaes
from autoencoder_check import Autoencoder, Verdict, judged


def outcome_of(verdict: Verdict) -> str:
    if verdict.n_latents is None:
        return "refused"
    if verdict.is_right:
        return "right"
    return "wrong, with a warning" if verdict.said else "WRONG IN SILENCE"


def main() -> None:
    logging.disable(logging.WARNING)
    models: dict[str, Callable[[], Autoencoder]] = {
        each.__name__: each for each in [*own_vaes.MODELS, *own_codes.MODELS]
    }
    models |= library_autoencoders.MODELS
    names = [name for name in models if not sys.argv[1:] or any(map(name.startswith, sys.argv[1:]))]
    outcomes: Counter[str] = Counter()
    for name in names:
        with contextlib.redirect_stderr(io.StringIO()) as printed:
            verdict = judged(models[name])
        outcomes.update([outcome_of(verdict), *["TRAINING CHANGED"] * (not verdict.is_harmless)])
        print(f"{name}: {outcome_of(verdict)}", "TRAINING CHANGED" * (not verdict.is_harmless))
        lines = [line for line in printed.getvalue().splitlines() if line.startswith("mi:")]
        for line in [*(each.partition("; factors")[0] for each in lines[:1]), *verdict.said]:
            print(f"    {line}", flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in outcomes.items()))
    sys.exit(any(outcome.isupper() for outcome in outcomes))


if __name__ == "__main__":
    main()
