"""A tiny model of text, its batches, and the rows that are read from it."""

import numpy as np
import torch
import toys
from torch import nn

from lightning_gmmmi import collect_activations

N, LENGTH, WIDTH = 36, 12, 6


class Text(nn.Module):
    """`run(layer, tokens, mask)` is how a model of the user's calls its layer."""

    def __init__(self, run, layer=None):
        super().__init__()
        self.words, self.layer, self.run = (
            nn.Embedding(50, WIDTH),
            layer or nn.Linear(WIDTH, 5),
            run,
        )

    def forward(self, input_ids, attention_mask=None):
        return self.run(self.layer, self.words(input_ids), attention_mask)

    def tokens(self, fields):
        return self.layer(self.words(fields["input_ids"])).detach()


def plainly(layer, tokens, mask):
    return layer(tokens)


def sentences(**others):
    mask = torch.arange(LENGTH) < torch.randint(3, LENGTH + 1, (N, 1))
    ids = torch.randint(1, 50, (N, LENGTH)) * mask
    return {"input_ids": ids, "attention_mask": mask, "labels": torch.randint(2, (N,))} | others


def split(fields, size=LENGTH):
    return [{k: v[start : start + size] for k, v in fields.items()} for start in range(0, N, size)]


def masked_mean(tokens, mask):
    return (tokens * mask[..., None]).sum(1) / mask.sum(1, keepdim=True)


def rows_of(model, batches, layers="layer", **options):
    with toys.no_warnings():
        (rows,) = collect_activations(model, batches, layers=layers, **options).layers.values()
    return rows


def assert_close(rows, expected):
    np.testing.assert_allclose(rows, expected.detach(), atol=1e-5)
