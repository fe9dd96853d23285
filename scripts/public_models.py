"""Runs the callback on public models, built from configs with random weights, on generated data.

    pip install transformers
    python scripts/public_models.py

Each evaluation must equal `mi_matrix` of the latents as the model's own library gives them.
"""

import logging
import os
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy
from torch.nn.utils.rnn import pad_sequence
from torch.utils.data import DataLoader

from lightning_gmmmi import GMMMIConfig, GMMMIWarning, LatentMICallback, mi_matrix

N_ROWS, N_CLASSES, BATCH_SIZE = 256, 4, 32
CONFIG = GMMMIConfig(max_fits=4)


class Trained(pl.LightningModule):
    def __init__(self, model: nn.Module, loss: Callable[[Any, Any], Tensor]) -> None:
        super().__init__()
        self.model, self.loss = model, loss

    def training_step(self, batch: Any) -> Tensor:
        return self.loss(self.model, batch)

    def validation_step(self, batch: Any) -> None:
        self.loss(self.model, batch)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), 1e-3)


@dataclass
class SetUp:
    module: pl.LightningModule
    loader: DataLoader[Any]
    # A batch's rows of latents and their labels. For tokens, also how many rows each input has.
    by_hand: Callable[[Any], tuple[Tensor, ...]]
    options: dict[str, Any] = field(default_factory=dict)


def images(channels: int, side: int) -> DataLoader[Any]:
    labels = torch.randint(N_CLASSES, (N_ROWS,))
    patterns = torch.rand(N_CLASSES, channels, 4, 4).repeat(1, 1, side // 4, side // 4)
    pixels = 0.2 * patterns[labels] + 0.8 * torch.rand(N_ROWS, channels, side, side)
    return DataLoader(list(zip(pixels, labels, strict=True)), BATCH_SIZE)  # type: ignore[arg-type]


def texts(labels_of: Callable[[Tensor], Tensor]) -> DataLoader[Any]:
    def collate(rows: list[Tensor]) -> dict[str, Tensor]:
        ids = pad_sequence(rows, batch_first=True)
        return {"input_ids": ids, "attention_mask": (ids > 0).long(), "labels": labels_of(ids)}

    rows = [torch.randint(1, 40, (4 + row % 7 + row // 64,)) for row in range(N_ROWS)]
    return DataLoader(rows, BATCH_SIZE, collate_fn=collate)  # type: ignore[arg-type]


def torchvision_resnet() -> SetUp:
    from torchvision.models import resnet18

    model = resnet18(num_classes=N_CLASSES)
    trunk = nn.Sequential(*list(model.children())[:-1])
    module = Trained(model, lambda model, b: cross_entropy(model(b[0]), b[1]))
    return SetUp(module, images(3, 32), lambda b: (trunk(b[0]), b[1]))


def _bert(head: str) -> Any:
    import transformers

    sizes = {"hidden_size": 16, "intermediate_size": 32, "num_attention_heads": 2}
    config: Any = transformers.AutoConfig.for_model(
        "bert", vocab_size=40, num_hidden_layers=2, num_labels=N_CLASSES, **sizes
    )
    model = getattr(transformers, head)(config)
    return Trained(model, lambda model, batch: model(**batch).loss)


def bert_for_sequences() -> SetUp:
    module = _bert("BertForSequenceClassification")

    def by_hand(batch: Any) -> tuple[Tensor, Tensor]:
        output = module.model.bert(batch["input_ids"], batch["attention_mask"])
        return output.pooler_output, batch["labels"]

    # The first token all but fixes the output of a random BERT, so rows look like near copies.
    return SetUp(module, texts(lambda ids: ids[:, 0] % N_CLASSES), by_hand, {"groups": False})


def bert_for_tokens() -> SetUp:
    module = _bert("BertForTokenClassification")

    def by_hand(batch: Any) -> tuple[Tensor, Tensor, Tensor]:
        output = module.model.bert(batch["input_ids"], batch["attention_mask"])
        labelled = batch["labels"] != -100
        return output.last_hidden_state[labelled], batch["labels"][labelled], labelled.sum(1)

    return SetUp(module, texts(lambda ids: torch.where(ids > 5, ids % N_CLASSES, -100)), by_hand)


def check(set_up: SetUp) -> None:
    options = set_up.options
    bare = LatentMICallback(**options)
    # This one takes posterior means, so that the comparison has no noise in it.
    means = LatentMICallback(
        posterior="mean", latent_latent=False, config=CONFIG, prefix="means", **options
    )
    quiet: dict[str, Any] = {"enable_progress_bar": False, "enable_model_summary": False}
    quiet |= {"logger": False, "enable_checkpointing": False}
    with tempfile.TemporaryDirectory() as folder:
        trainer = pl.Trainer(
            max_epochs=1, callbacks=[bare, means], default_root_dir=folder, **quiet
        )
        trainer.fit(set_up.module, set_up.loader, set_up.loader)
    with torch.no_grad():
        set_up.module.eval()
        batches = [set_up.by_hand(batch) for batch in set_up.loader]
    latents, labels, *n_tokens = map(torch.cat, zip(*batches, strict=True))
    if n_tokens:
        options = {"groups": torch.repeat_interleave(n_tokens[0])}
    expected = mi_matrix(latents.flatten(1), labels, config=CONFIG, **options)
    found, sampled = (each.history[-1].latent_factor for each in (means, bare))
    assert found is not None
    assert sampled is not None
    np.testing.assert_array_equal(sampled.n_used, expected.n_used)
    np.testing.assert_allclose(found.mean, expected.mean, atol=1e-6)
    print(f"  right: {len(latents)} rows, largest MI {found.mean.max():.3f} nat", flush=True)


def main() -> None:
    os.environ["HF_HUB_OFFLINE"] = "1"
    logging.disable(logging.INFO)
    warnings.simplefilter("ignore")
    warnings.simplefilter("error", GMMMIWarning)
    for make in (
        torchvision_resnet,
        bert_for_sequences,
        bert_for_tokens,
    ):
        print(make.__name__, flush=True)
        torch.manual_seed(0)
        check(make())


if __name__ == "__main__":
    main()
