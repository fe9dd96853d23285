"""How often a gain over `baseline="untrained"` is called real, with and without training.

The inputs are generated: 32 numbers that mix two factors, a number and a class, with noise.
"""

import contextlib
import io
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from printing import print_header, print_row
from seeded_trials import run_trials
from torch import Tensor, nn

from lightning_gmmmi import Evaluation, evaluate_model

N_ROWS, WIDTH = 1000, 32

MODELS: dict[str, Callable[[], nn.Sequential]] = {
    "2 units": lambda: nn.Sequential(nn.Linear(WIDTH, 32), nn.ReLU(), nn.Linear(32, 2)),
    "8 units": lambda: nn.Sequential(nn.Linear(WIDTH, 32), nn.Tanh(), nn.Linear(32, 8)),
    "64 ReLU units": lambda: nn.Sequential(
        nn.Linear(WIDTH, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU()
    ),
    "4 convolved units": lambda: nn.Sequential(
        nn.Unflatten(1, (1, WIDTH)), nn.Conv1d(1, 4, 5), nn.ReLU(), nn.Flatten(), nn.Linear(112, 4)
    ),
}
CASES = ("never trained", "never trained, against one other model", "trained on the factors")


def draw_rows(mixing: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
    size, kind = torch.randn(N_ROWS), torch.randint(3, (N_ROWS,))
    sources = torch.stack([size, kind - 1.0], 1)
    return sources @ mixing + torch.randn(N_ROWS, WIDTH), {"size": size, "kind": kind}


def train(model: nn.Module, mixing: Tensor) -> None:
    head = nn.LazyLinear(4)
    head(model(draw_rows(mixing)[0]))
    optimizer = torch.optim.Adam([*model.parameters(), *head.parameters()], 3e-3)
    for _ in range(300):
        inputs, factors = draw_rows(mixing)
        outputs = head(model(inputs))
        loss = nn.functional.mse_loss(outputs[:, 0], factors["size"])
        loss += nn.functional.cross_entropy(outputs[:, 1:], factors["kind"])
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()


def are_real(own: Evaluation, baseline: Evaluation | None) -> list[bool]:
    """For each factor, whether the interval of the gain lies on one side of 0."""
    assert baseline is not None
    intervals = ((each - baseline.joint[name]).interval() for name, each in own.joint.items())
    return [low > 0 or high < 0 for low, high in intervals]


def trial(seed: int) -> tuple[str, list[list[bool]]]:
    """Its model's name, and for each of the cases what `are_real` gives."""
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    name = list(MODELS)[seed % len(MODELS)]
    model, mixing = MODELS[name](), torch.randn(2, WIDTH) / 2
    batches, last = [draw_rows(mixing)], str(len(model) - 1)

    def evaluated(each: nn.Module, baseline: Any = None) -> Evaluation:
        with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings(action="ignore"):
            options: dict[str, Any] = {"layers": last, "n_workers": 0, "seed": seed}
            return evaluate_model(each, batches, baseline=baseline, **options).layers[last]

    never, other = evaluated(model, "untrained"), evaluated(MODELS[name]())
    train(model, mixing)  # its twins stay the same, so they need not be read again
    pairs = (never, never.baseline), (never, other), (evaluated(model), never.baseline)
    return name, [are_real(*pair) for pair in pairs]


def main() -> None:
    trials = run_trials(trial, __doc__)
    print_header("The share of gains that are called real", "last layer", "gains", *CASES)
    for wanted in ("all", *MODELS):
        found = np.array([each for name, each in trials if wanted in ("all", name)])
        print_row(wanted, str(found[:, 0].size), *(f"{each:.1%}" for each in found.mean((0, 2))))


if __name__ == "__main__":
    main()
