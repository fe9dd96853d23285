"""Generated models whose use of each factor is known.

Each has sources: three for each factor that it holds, and others of noise. Its layer is a random
mixture of them. The rest of the model unmixes them, and reads only those of `needed` and half of
the noise. `companion` goes with `needed`, `idle` with nothing, and `random` is not held at all.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

KINDS = ("inputs", "groups", "tokens", "feature maps", "latents")
LOSSES = ("squared", "absolute", "cross-entropy", "wrong or right")
N_SOURCES = 3  # of each factor
LENGTH, SIDE, GROUP_SIZE, BATCH_SIZE = 8, 8, 5, 250


class Task(NamedTuple):
    model: nn.Module
    batches: list[dict[str, Any]]
    options: dict[str, Any]  # for measure_reliance
    traits: tuple[str, ...]


class Mixer(nn.Module):
    """`encoder` is the layer. A map's head takes each channel's highest value."""

    def __init__(self, width: int, kind: str) -> None:
        super().__init__()
        self.kind = kind
        mixing = torch.linalg.qr(torch.randn(width, width))[0] * (torch.rand(width, 1) * 2).exp()
        read = [*range(N_SOURCES), *range(3 * N_SOURCES, width, 2)]
        self.encoder = self._linear(mixing)
        self.decoder = self._linear(mixing.inverse()[read])
        self.head = nn.Sequential(nn.Linear(len(read), 16), nn.Tanh(), nn.Linear(16, 3))
        with torch.no_grad():
            self.head[0].weight[:, :N_SOURCES].normal_(0, 0.7)  # type: ignore[index]

    def _linear(self, weight: Tensor) -> nn.Module:
        is_map, (n_out, n_in) = self.kind == "feature maps", weight.shape
        layer = nn.Conv2d(n_in, n_out, 1) if is_map else nn.Linear(n_in, n_out)
        layer.weight.data = weight.reshape(layer.weight.shape).contiguous()
        return layer

    def forward(self, x: Tensor) -> Tensor:
        hidden = self.encoder(x)
        if self.kind == "latents":
            hidden = hidden + 0.3 * torch.randn_like(hidden)
        read = self.decoder(hidden)
        outputs: Tensor = self.head(read.amax((2, 3)) if self.kind == "feature maps" else read)
        return 4 * outputs


def _factor(cause: Tensor, n_classes: int) -> tuple[Tensor, Tensor]:
    """From a standard normal cause: the factor, and its sources. 0 classes make a number."""
    if not n_classes:
        bent = torch.stack([cause, 1.5 * cause.tanh(), cause.relu()], -1)
        return cause, bent @ torch.randn(3, N_SOURCES) / 1.5
    classes = (torch.special.ndtr(cause) * n_classes).long().clamp(max=n_classes - 1)
    return classes, torch.randn(n_classes, N_SOURCES)[classes]


def _loss(name: str) -> Callable[[Any, Any], Tensor]:
    def loss(model: Any, batch: Any) -> Tensor:
        outputs, targets = model(batch["x"]), batch["target"]
        if name == "squared":
            return (outputs - targets).square().mean(-1)
        if name == "absolute":
            return (outputs - targets).abs().mean(-1)
        if name == "wrong or right":
            return (outputs.argmax(-1) != targets.argmax(-1)).float()
        return -(functional.log_softmax(outputs, -1) * targets.softmax(-1)).sum(-1)

    return loss


def draw_task(seed: int) -> Task:
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)
    kind, loss = KINDS[seed % len(KINDS)], LOSSES[seed // len(KINDS) % len(LOSSES)]
    n_rows, width = int(rng.choice([1000, 2000])), int(rng.choice([10, 16, 48]))
    n_classes, noise = int(rng.choice([0, 0, 2, 10])), float(rng.choice([0.0, 0.3]))
    shape = (n_rows // 4, LENGTH) if kind == "tokens" else (n_rows,)
    n_shared = GROUP_SIZE if kind == "groups" else 1

    def drawn(*more: int) -> Tensor:
        """The same within a group."""
        return torch.randn(shape[0] // n_shared, *shape[1:], *more).repeat_interleave(n_shared, 0)

    causes = {name: drawn() for name in ("needed", "companion", "idle", "random")}
    causes["companion"] = 0.7 * causes["needed"] + 0.714 * causes["companion"]
    made = {name: _factor(cause, n_classes) for name, cause in causes.items()}
    held = [made[name][1] for name in ("needed", "companion", "idle")]
    sources = torch.cat([*held, drawn(width - 3 * N_SOURCES)], -1)
    if kind == "feature maps":
        sources = sources[..., None, None] * torch.rand(n_rows, 1, SIDE, SIDE) * 2
    inputs = sources + 0.5 * torch.randn(sources.shape)
    model = Mixer(width, kind)
    with torch.no_grad():
        outputs = model(inputs)
        model.head[2].bias -= outputs.flatten(0, -2).mean(0) / 4  # so that no class always wins
        targets = model(inputs) + noise * torch.randn(outputs.shape)
    fields = {"x": inputs, "target": targets, "group": torch.arange(shape[0]) // n_shared}
    if kind == "tokens":
        fields["attention_mask"] = torch.arange(LENGTH) < torch.randint(3, 9, (shape[0], 1))
    batches = [
        {key: values[rows] for key, values in fields.items()}
        | {"factors": {name: factor[rows] for name, (factor, _) in made.items()}}
        for rows in torch.arange(shape[0]).split(BATCH_SIZE)
    ]
    options = {
        "loss": _loss(loss),
        "layers": "latents" if kind == "latents" else "encoder",
        "groups": "group" if kind == "groups" else None,
        "seed": seed,
    }
    factors = f"{n_classes} classes" if n_classes else "numbers"
    return Task(model, batches, options, (kind, loss, factors, f"{width} units"))
