"""The parts of the speed benchmark on `joint`, on many layers, and on the forecast of time."""

import argparse
from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import layers
import numpy as np
import pretrained
from baselines import tuned_probe
from printing import print_row
from timing import alone, by_turns

from lightning_gmmmi import GMMMIConfig
from lightning_gmmmi.analysis.evaluation import core_seconds, evaluate
from lightning_gmmmi.analysis.whole_layer import WholeLayerJob
from lightning_gmmmi.capture.snapshot import Snapshot
from lightning_gmmmi.columns.inputs import as_factors, as_variables
from lightning_gmmmi.parallel.runner import Runner
from lightning_gmmmi.results.context import EvaluationContext
from lightning_gmmmi.sampling.rows import design_for_table

CONFIG = GMMMIConfig()
CONTEXT = EvaluationContext(step=0, epoch=0, stage="test", posterior="mean", seed=0, config=CONFIG)


@cache
def _tokens() -> pretrained.Tokens:
    return pretrained.tokens(pretrained.BERT, pretrained.sentences()[:380])


def _snapshot(latents: Any, factors: Any, groups: Any = None, **options: Any) -> Snapshot:
    """A mapping of latents stands for layers."""
    convert = partial(as_variables, what="latents", prefix="z")
    if isinstance(latents, Mapping):
        options["layers"] = {name: partial(convert, own) for name, own in latents.items()}
        variables = convert(next(iter(latents.values()))).take([])
    else:
        variables = convert(latents)
    columns = as_factors(factors, None, "auto", CONFIG, groups)
    options = {"latent_latent": False} | options
    return Snapshot(context=CONTEXT, latents=variables, factors=columns, groups=groups, **options)


def _evaluate(snapshot: Snapshot) -> None:
    evaluate(snapshot, Runner(0))


def _joint(snapshot: Snapshot) -> float:
    table, _ = design_for_table(snapshot.latents, snapshot.factors, snapshot.groups, CONFIG, 0)
    found, _ = WholeLayerJob(snapshot, table, None).run(None, None, Runner(0))
    return sum(each.mean for each in found.values())


def _probes(layer: np.ndarray, factors: Mapping[str, np.ndarray], groups: np.ndarray) -> float:
    return sum(tuned_probe(layer, labels, groups) for labels in factors.values())


def joint(args: argparse.Namespace) -> None:
    tokens, words = _tokens(), [w for each in pretrained.sentences()[:380] for w in each.words]
    layer, groups = tokens.layers[3], tokens.sentence
    six = {
        "tag": tokens.tag,
        "next tag": np.roll(tokens.tag, -1),
        "news": tokens.is_news,
        "capital": np.array([word[0].isupper() for word in words]),
        "length": np.array([min(len(word), 10) for word in words]),
        "place": (np.arange(len(groups)) - groups.searchsorted(groups)).clip(max=27) // 3,
    }
    for name, factors in {"the part of speech": {"tag": tokens.tag}, "six labels": six}.items():
        work = partial(_joint, _snapshot(layer, factors, groups))
        ours, theirs = by_turns(work, partial(_probes, layer, factors, groups), 1)
        print_row(
            f"joint of distilbert's third layer and {name}",
            f"{ours.seconds:.1f} s, {ours.result:.3f} nat",
            f"tuned probe {theirs.seconds:.1f} s, {theirs.result:.3f} nat",
            f"{ours.seconds / theirs.seconds:.2f} of its time",
        )


def _of_distilbert() -> Snapshot:
    tokens = _tokens()
    by_name = {str(index): own for index, own in enumerate(tokens.layers[1:])}
    return _snapshot(by_name, {"tag": tokens.tag}, tokens.sentence)


def language_model(args: argparse.Namespace) -> None:
    tokens, work = _tokens(), partial(_evaluate, _of_distilbert())
    probe = partial(_probes, tokens.layers[3], {"tag": tokens.tag}, tokens.sentence)
    ours, theirs = by_turns(work, probe, 1)
    print_row(
        f"distilbert's 6 layers, {len(tokens.tag):,} tokens: matrices and joint",
        ours,
        f"6 tuned probes {6 * theirs.seconds:.0f} s",
        f"{ours.seconds / 6 / theirs.seconds:.2f} of their time",
    )


def many_layers(args: argparse.Namespace) -> None:
    layer = layers.dense_relu(5000, 128)
    many, few = (
        partial(_evaluate, _snapshot(dict.fromkeys(names, layer.latents), layer.factors[:, 1:3]))
        for names in (map(str, range(20)), "ab")
    )
    ours, usual = by_turns(many, few, 1)
    ratio = f"{ours.seconds / usual.seconds:.1f} times the time"
    print_row("20 layers of 128 units, N = 5,000", ours, f"2 layers {usual}", ratio)


def forecast(args: argparse.Namespace) -> None:
    dense, trained = layers.dense_relu(10_000, 512, 1), layers.trained_on_dsprites(10_000, 0)
    for name, snapshot in {
        "512 generated units": _snapshot(dense.latents, dense.factors, latent_latent=True),
        "512 trained units": _snapshot(trained.latents, trained.factors, latent_latent=True),
        "16,384 sparse units": _snapshot(*layers.sparse_code(10_000, 16_384)),
        "4,096 factors": _snapshot(*layers.many_factors(10_000, 4096)),
        "distilbert's layers": _of_distilbert(),
    }.items():
        ours, said = alone(partial(_evaluate, snapshot)), core_seconds(snapshot)
        ratio = f"{ours.seconds / said:.2f} of that"
        print_row(f"a whole evaluation of {name}", ours, f"forecast {said:.1f} s", ratio)
