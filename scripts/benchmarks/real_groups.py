"""Rows in groups on pretrained models, with controls whose answer is known; and what groups cost.

pip install ".[examples]"; python scripts/benchmarks/real_groups.py
"""

import warnings
from collections.abc import Callable
from functools import partial

import layers
import numpy as np
import pretrained
from printing import print_header, print_row
from timing import alone, here, in_parallel

from lightning_gmmmi import GMMMIWarning, LatentMITracker, estimate_mi
from lightning_gmmmi.results.estimate import estimate_text

N_SENTENCES, SENTENCES_IN_SET, N_DEALS = 380, 200, 4


def report(name: str, latents: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> None:
    for ids in [groups, None] if groups is not None else [None]:
        joint = estimate_mi(latents, labels, categorical=True, groups=ids)
        matrix = here(latents, labels, categorical=True, groups=ids)
        units = f"{np.median(matrix.mean):.3f}", f"{matrix.mean.max():.3f}"
        flags = ", ".join(flag for flag in joint.flags if flag != "lower_bound")
        sure = f"{matrix.significant().sum()} of {latents.shape[1]}"
        print_row(name, joint.n_groups or "none", estimate_text(joint), sure, *units, flags)


def scatter(tokens: pretrained.Tokens, labels: np.ndarray) -> float:
    """That of `joint` over disjoint sets of sentences, in units of its mean error bar."""

    def joint(latents: np.ndarray, own: np.ndarray, ids: np.ndarray) -> tuple[float, float]:
        found = estimate_mi(latents, own, categorical=True, groups=ids)
        return found.mean, found.std

    ratios = []
    for deal in range(N_DEALS):
        places = np.random.default_rng([deal, 1]).permutation(tokens.sentence.max() + 1)
        sets = places[tokens.sentence] // SENTENCES_IN_SET
        columns = tokens.layers[-1], labels, tokens.sentence
        jobs = [partial(joint, *(c[sets == each] for c in columns)) for each in np.unique(sets)]
        means, stds = in_parallel(jobs).T
        ratios.append(means.var(ddof=1) / (stds**2).mean())
    return float(np.sqrt(np.mean(ratios)))


def evaluate(latents: np.ndarray, factors: np.ndarray, groups: object) -> None:
    with LatentMITracker(n_workers=0) as tracker:
        tracker.update(latents, factors, groups=groups)
        tracker.evaluate(0)


def cost(name: str, work: Callable[..., object], groups: np.ndarray) -> None:
    without, within = (alone(partial(work, groups=ids)).seconds for ids in (False, groups))
    print_row(name, f"{without:.1f} s", f"{within:.1f} s", f"{within / without:.2f}")


def main() -> None:
    warnings.simplefilter("ignore", GMMMIWarning)  # the flags say the same
    text = pretrained.sentences()
    bert, gpt2 = (
        pretrained.tokens(n, text[:N_SENTENCES]) for n in (pretrained.BERT, pretrained.GPT2)
    )
    random = np.random.default_rng(0).integers(10, size=N_SENTENCES)[bert.sentence]
    views, factors, image = pretrained.sprite_views(750, 4)
    distinct, of_distinct, _ = pretrained.sprite_views(3000, 1)
    print_header("Real cases", "case", "groups", "joint", "significant", "median", "best", "flags")
    report("distilbert, a random label", bert.layers[-1], random, bert.sentence)
    report("distilbert, news or Wikipedia", bert.layers[-1], bert.is_news, bert.sentence)
    report("distilbert, part of speech", bert.layers[-1], bert.tag, bert.sentence)
    report("its embedding, part of speech", bert.layers[0], bert.tag, bert.sentence)
    report("distilgpt2's block 3, part of speech", gpt2.layers[3], gpt2.tag, gpt2.sentence)
    report("ResNet-18, 4 views, orientation", views, factors[:, 2], image)
    report("ResNet-18, distinct images", distinct, of_distinct[:, 2], None)

    print_header(f"Disjoint sets of {SENTENCES_IN_SET} sentences", "label", "scatter over std")
    whole = pretrained.tokens(pretrained.BERT, text)
    for name, labels in (("news or Wikipedia", whole.is_news), ("part of speech", whole.tag)):
        print_row(name, f"{scatter(whole, labels):.2f}")

    print_header("One thread", "work", "independent", "in groups", "ratio")
    last, relu = bert.layers[-1], layers.dense_relu(10_000, 512)
    cost("distilbert's last layer by the tags", partial(here, last, bert.tag), bert.sentence)
    cost("its joint", partial(estimate_mi, last, bert.tag, categorical=True), bert.sentence)
    ids = np.arange(10_000) // 20
    cost("512 ReLU units by 6 factors", partial(here, relu.latents, relu.factors), ids)
    cost("512 ReLU units, one evaluation", partial(evaluate, relu.latents, relu.factors), ids)


if __name__ == "__main__":
    main()
