"""Whole layers to time and check: generated, with known MI, or of a trained network."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import paper_data
import torch
from layer_tasks import Map, mapped_normal_mi, relu, same
from scipy.sparse import csr_array, hstack
from scipy.special import ndtr
from torch import nn
from torch.nn.functional import cross_entropy

from lightning_gmmmi import estimate_mi

N_CAUSES = 24


@dataclass(frozen=True)
class Layer:
    """`truth(i, j)` is of columns of the latents and then the factors, as if side by side."""

    latents: np.ndarray
    factors: np.ndarray
    categorical: list[int]
    truth: Callable[[int, int], float]


def _classes(count: int) -> Map:
    return lambda t: np.floor(ndtr(t) * count).clip(max=count - 1)


def dense_relu(n_rows: int, n_units: int, seed: int = 0) -> Layer:
    """ReLUs of correlated normals. Six of their causes are the factors: three as classes."""
    rng = np.random.default_rng(seed)
    loadings = rng.normal(size=(n_units, N_CAUSES)) * 0.7 ** (np.arange(N_CAUSES) / 2)
    loadings *= rng.lognormal(0, 0.8, loadings.shape)
    shared = rng.uniform(0.6, 0.995, (n_units, 1))
    loadings *= np.sqrt(shared) / np.linalg.norm(loadings, axis=1, keepdims=True)
    maps = [relu(threshold) for threshold in rng.normal(0, 0.6, n_units)]
    maps += [_classes(3), _classes(10), _classes(32), same, ndtr, np.exp]
    loadings = np.vstack([loadings, np.eye(6, N_CAUSES)])
    own = np.sqrt(1 - np.append(shared, [1.0] * 6))
    normals = rng.normal(size=(n_rows, N_CAUSES)) @ loadings.T
    normals += own * rng.normal(size=normals.shape)
    columns = np.stack([f(u) for f, u in zip(maps, normals.T, strict=True)], 1).astype(np.float32)

    def truth(i: int, j: int) -> float:
        return mapped_normal_mi(maps[i], maps[j], float(loadings[i] @ loadings[j]))

    return Layer(columns[:, :n_units], columns[:, n_units:], [0, 1, 2], truth)


def sparse_code(n_rows: int, n_units: int) -> tuple[csr_array, np.ndarray]:
    """Units that fire on about 2% of the rows, each a little or much by one of six factors."""
    rng = np.random.default_rng(0)
    causes = rng.normal(size=(n_rows, 6))
    blocks = []
    for width in map(len, np.array_split(np.arange(n_units), 1 + n_units // 512)):
        rho = rng.uniform(0, 0.95, width)
        drive = rho * causes[:, rng.integers(6, size=width)]
        drive += np.sqrt(1 - rho**2) * rng.normal(size=drive.shape)
        blocks.append(csr_array(relu(2.054)(drive).astype(np.float32)))
    causes[:, :3] = np.stack([_classes(n)(causes[:, k]) for k, n in enumerate((3, 10, 32))], 1)
    return csr_array(hstack(blocks)), causes


def many_factors(n_rows: int, n_factors: int) -> tuple[np.ndarray, np.ndarray]:
    """Ten latents, and continuous factors that bend a mix of them, as a spectrum's pixels might."""
    rng = np.random.default_rng(0)
    latents = rng.normal(size=(n_rows, 10))
    mixes = latents @ (rng.normal(size=(10, n_factors)) ** 3 / 4)
    return latents, (np.tanh(mixes / 2) + 0.2 * rng.normal(size=mixes.shape)).astype(np.float32)


def trained_on_dsprites(n_rows: int, reference_rows: int = 200_000) -> Layer:
    """The last 512 ReLU units of a perceptron that learns the five factors.

    The real sprites get a random brightness, the sixth factor, and a little noise. No truth is
    known, so a full fit on many more such rows stands in for it.
    """
    with np.load(paper_data.FOLDER / "dsprites" / "dsprites_subset.npz") as file:
        images = torch.from_numpy(file["imgs"]).float()[:, None]
        labels = torch.from_numpy(file["latents_classes"]).long()
    images = nn.functional.avg_pool2d(images, 2).flatten(1)
    torch.manual_seed(0)

    def draw(count: int) -> tuple[torch.Tensor, torch.Tensor]:
        rows, brightness = torch.randint(len(images), (count,)), 0.5 + torch.rand(count, 1) / 2
        inputs = images[rows] * brightness + 0.05 * torch.randn(count, images.shape[1])
        return inputs, torch.cat([labels[rows], brightness], 1)

    sizes = (labels.amax(0) + 1).tolist()
    body = nn.Sequential(nn.Linear(1024, 512), nn.ReLU(), nn.Linear(512, 512), nn.ReLU())
    head = nn.Linear(512, sum(sizes))
    optimiser = torch.optim.Adam([*body.parameters(), *head.parameters()])
    for _ in range(2000):
        inputs, factors = draw(128)
        logits = head(body(inputs)).split(sizes, 1)
        optimiser.zero_grad()
        losses = [cross_entropy(each, factors[:, k].long()) for k, each in enumerate(logits)]
        torch.stack(losses).sum().backward()
        optimiser.step()
    with torch.no_grad():
        batches = (draw(1000) for _ in range((n_rows + reference_rows) // 1000))
        columns = torch.cat([torch.cat([body(x), factors], 1) for x, factors in batches]).numpy()

    def truth(i: int, j: int) -> float:
        x, y = columns[n_rows:, i], columns[n_rows:, j]
        return estimate_mi(x, y, categorical=512 <= j < 517).mean

    return Layer(columns[:n_rows, :512].copy(), columns[:n_rows, 512:].copy(), [*range(5)], truth)
