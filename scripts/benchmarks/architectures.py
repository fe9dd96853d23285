"""Whether `collect_activations` gives each layer's true rows, in architectures of many kinds.

    python scripts/benchmarks/architectures.py

Arguments pick models by how their names start. Weights are random, and the inputs are generated.
"""

import sys
from collections import Counter
from collections.abc import Mapping

from architecture_check import Architecture, Verdict, judged
from library_architectures import ARCHITECTURES


def outcome_of(verdict: Verdict) -> str:
    if verdict.refusal:
        return "refused"
    if verdict.wrong:
        return "wrong, with a warning" if verdict.warnings else "WRONG IN SILENCE"
    return "right, with a warning" if verdict.warnings else "right"


def main(cases: Mapping[str, Architecture]) -> None:
    names = [name for name in cases if not sys.argv[1:] or any(map(name.startswith, sys.argv[1:]))]
    outcomes: Counter[str] = Counter()
    n_layers = 0
    for name in names:
        verdict = judged(cases[name])
        outcomes[outcome_of(verdict)] += 1
        n_layers += verdict.n_right
        alone = ", each input run alone" * ("run alone" in verdict.line)
        print(f"{name}: {outcome_of(verdict)}, {verdict.n_right} layers{alone}", flush=True)
        wrong = [f"wrong: {verdict.wrong}", verdict.line] * bool(verdict.wrong)
        for line in filter(None, [verdict.refusal, *wrong, *verdict.warnings]):
            print(f"    {line}")
    summary = ", ".join(f"{count} {outcome}" for outcome, count in outcomes.items())
    print(f"{len(names)} architectures: {summary}. {n_layers} layers equal the oracle's.")
    sys.exit(any(outcome.isupper() for outcome in outcomes))


if __name__ == "__main__":
    main(ARCHITECTURES)
