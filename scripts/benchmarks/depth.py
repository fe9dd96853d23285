"""Each layer of three pretrained models: `joint` beside a tuned logistic probe.

Needs `pip install ".[examples]"`, the treebank and dSprites, and downloads the models.
"""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
import pretrained
from baselines import tuned_probe
from printing import print_header, print_row
from timing import in_parallel

from lightning_gmmmi import Evaluation, LatentMITracker, evaluate_model

N_SENTENCES, N_IMAGES = 380, 3000
Rows = tuple[dict[str, np.ndarray], dict[str, np.ndarray], np.ndarray | None]


def _beside_probes(title: str, evaluation: Evaluation, rows: Rows) -> list[float]:
    """Gives how far each `joint` is above its probe, in its own errors."""
    layers, factors, groups = rows
    cells = [(layer, factor) for layer in evaluation.layers for factor in factors]
    probes = in_parallel([partial(tuned_probe, layers[a], factors[b], groups) for a, b in cells])
    print_header(title, "layer", "factor", "joint", "probe", "lead, in errors")
    leads = []
    for (layer, factor), probe in zip(cells, probes, strict=True):
        joint = evaluation.layers[layer].joint[factor]
        leads.append((joint.mean - probe) / joint.std)
        value = f"{joint.mean:.3f} ± {joint.std:.3f}"
        print_row(layer, factor, value, f"{probe:.3f}", f"{leads[-1]:+.1f}")
    return leads


def language_model(name: str) -> list[float]:
    model, loader = pretrained.tagged_batches(name, pretrained.sentences()[:N_SENTENCES])
    keys = ["tag", "news", "random"]
    evaluation = evaluate_model(model, loader, factors=keys, progress=False)
    layers: dict[str, list[np.ndarray]] = {layer: [] for layer in evaluation.layers}
    factors: dict[str, list[np.ndarray]] = {key: [] for key in (*keys, "sentence")}
    outputs_by_batch = list(pretrained.outputs_of(model, loader, list(layers)))
    for batch, outputs in outputs_by_batch:
        is_word = batch["tag"] >= 0
        for layer, output in outputs.items():
            layers[layer].append(output[is_word].numpy())
        for key, own in factors.items():
            own.append(batch[key].view(len(is_word), -1).expand_as(is_word)[is_word].numpy())
    for layer, ours in evaluation.layers.items():
        with LatentMITracker(latent_latent=False) as tracker:
            for batch, outputs in outputs_by_batch:
                own_factors = {key: batch[key] for key in keys}
                tracker.update(outputs[layer], own_factors, mask=batch["attention_mask"])
            tracker.evaluate(0)
        alone = tracker.history[-1]
        is_same = (ours.joint, ours.latent_factor) == (alone.joint, alone.latent_factor)
        print(f"{layer} equals the tracker's result for that layer alone: {is_same}", flush=True)
    by_layer, by_factor = ({k: np.concatenate(v) for k, v in d.items()} for d in (layers, factors))
    return _beside_probes(name, evaluation, (by_layer, by_factor, by_factor.pop("sentence")))


def image_model() -> list[float]:
    model, loader = pretrained.sprite_batches(N_IMAGES)
    evaluation = evaluate_model(model, loader, layers="layer?", progress=False)
    batches, outputs = zip(*pretrained.outputs_of(model, loader, [*evaluation.layers]), strict=True)
    layers = {k: np.concatenate([each[k].mean((2, 3)) for each in outputs]) for k in outputs[0]}
    factors = {k: np.concatenate([each[1][k] for each in batches]) for k in batches[0][1]}
    return _beside_probes(pretrained.RESNET, evaluation, (layers, factors, None))


def main() -> None:
    parts: dict[str, Callable[[], list[float]]] = {
        "distilbert": partial(language_model, pretrained.BERT),
        "distilgpt2": partial(language_model, pretrained.GPT2),
        "resnet": image_model,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    leads = np.concatenate([parts[name]() for name in parser.parse_args().parts])
    print(
        f"\nOf {len(leads)} cells, {(leads < -2).sum()} are over two errors below the probe, and "
        f"{(leads > 2).sum()} as far above it. The lowest is at {leads.min():+.1f}."
    )


if __name__ == "__main__":
    main()
