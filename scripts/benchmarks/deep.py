"""The parts of the speed benchmark on `joint`, on many layers, and on the forecast of time."""

import argparse
import os
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import cache, partial
from typing import Any

import layers
import numpy as np
import paper_data
import pretrained
from baselines import tuned_probe
from printing import print_row
from timing import N_ROUNDS, alone, by_turns, timed, with_range

from lightning_gmmmi import GMMMIConfig
from lightning_gmmmi.analysis.evaluation import evaluate, n_rounds_of
from lightning_gmmmi.analysis.forecast import seconds_for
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
        turns = by_turns(work, partial(_probes, layer, factors, groups))
        ours, theirs = turns.ours, turns.theirs
        print_row(
            f"joint of distilbert's third layer and {name}",
            f"{ours.seconds:.1f} s, {ours.result:.3f} nat",
            f"tuned probe {theirs.seconds:.1f} s, {theirs.result:.3f} nat",
            with_range(turns.ratios),
        )


def _of_distilbert() -> Snapshot:
    tokens = _tokens()
    by_name = {str(index): own for index, own in enumerate(tokens.layers[1:])}
    return _snapshot(by_name, {"tag": tokens.tag}, tokens.sentence)


def language_model(args: argparse.Namespace) -> None:
    tokens, work = _tokens(), partial(_evaluate, _of_distilbert())
    probe = partial(_probes, tokens.layers[3], {"tag": tokens.tag}, tokens.sentence)
    turns = by_turns(work, probe)
    print_row(
        f"distilbert's 6 layers, {len(tokens.tag):,} tokens: matrices and joint",
        turns.ours,
        f"6 tuned probes {6 * turns.theirs.seconds:.0f} s",
        with_range(turns.ratios / 6),
    )


def many_layers(args: argparse.Namespace) -> None:
    layer = layers.dense_relu(5000, 128)
    many, few = (
        partial(_evaluate, _snapshot(dict.fromkeys(names, layer.latents), layer.factors[:, 1:3]))
        for names in (map(str, range(20)), "ab")
    )
    turns = by_turns(many, few)
    ratio = with_range(turns.ratios, "{:.1f}")
    print_row("20 layers of 128 units, N = 5,000", turns.ours, f"2 layers, {turns.theirs}", ratio)


@contextmanager
def _on_a_shared_core() -> Iterator[None]:
    """With a busy process, which inherits this one's single core. It needs Linux."""
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
        try:
            yield
        finally:
            busy.kill()


def _forecast_and_time(snapshot: Snapshot, is_shared: bool) -> tuple[float, float]:
    with _on_a_shared_core() if is_shared else nullcontext():
        return seconds_for(n_rounds_of(snapshot)), timed(partial(_evaluate, snapshot)).seconds


def forecast(args: argparse.Namespace) -> None:
    dense, trained = layers.dense_relu(5000, 256, 2), layers.trained_on_dsprites(4000, 0)
    for name, snapshot in {
        "256 generated units": _snapshot(dense.latents, dense.factors[:, ::2], latent_latent=True),
        "512 trained units": _snapshot(trained.latents, trained.factors[:, :2], latent_latent=True),
        "4,096 sparse units": _snapshot(*layers.sparse_code(5000, 4096), joint=False),
        "2,000 factors": _snapshot(*layers.many_factors(5000, 2000)),
        "the halo latents": _snapshot(*paper_data.halos(), latent_latent=True),
    }.items():
        for where, is_shared in ("", False), (", on a shared core", True):
            work = partial(_forecast_and_time, snapshot, is_shared)
            said, took = np.transpose([alone(work).result for _ in range(N_ROUNDS)])
            times = f"{np.median(took):.1f} s", f"forecast {np.median(said):.1f} s"
            print_row(f"an evaluation of {name}{where}", *times, with_range(took / said))
