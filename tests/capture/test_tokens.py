"""Sequences and feature maps."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch
import toys
from hypothesis import given
from hypothesis import strategies as st
from torch.nn.utils.rnn import pad_sequence
from torch.utils.data import DataLoader

from lightning_gmmmi import GMMMIConfig, LatentMITracker, mi_matrix
from lightning_gmmmi.capture.latents.outputs import Output
from lightning_gmmmi.capture.layout.arranged import Alignment, Arranged
from lightning_gmmmi.capture.layout.pooling import POOLS, pooled

GENERATOR = torch.Generator().manual_seed(0)
TABLE = torch.randn(500, 2, generator=GENERATOR)
TABLE[0] = 50  # padding
TAGS = (TABLE[:, 0] + torch.randn(500, generator=GENERATOR) > 0).long()
TEXTS = [torch.randint(1, 500, (3 + i % 9 + i // 40,), generator=GENERATOR) for i in range(200)]
TOKENS = torch.cat(TEXTS)
TEXT_OF_TOKEN = torch.arange(len(TEXTS)).repeat_interleave(torch.tensor([*map(len, TEXTS)]))
TOPICS = torch.stack([TABLE[text, 1].mean() > 0 for text in TEXTS]).long()


class Embedder(toys.Linear):
    def encode(self, ids):
        return TABLE[ids]


def texts(as_batch, batch_size=16):
    def collate(numbers):
        ids = pad_sequence([TEXTS[number] for number in numbers], batch_first=True)
        return as_batch(ids, (ids > 0).long(), TOPICS[numbers])

    return DataLoader(range(len(TEXTS)), batch_size, collate_fn=collate)


def matrix_of(loader, module=None, **options):
    return toys.validated(module or Embedder(), loader, **options)[0].latent_factor


def assert_as_of(matrix, latents, labels):
    groups = TEXT_OF_TOKEN if len(latents) == len(TOKENS) else None
    expected = mi_matrix(latents, labels, groups=groups, n_workers=0, config=toys.GAUSSIAN)
    assert matrix.n_groups == expected.n_groups
    np.testing.assert_array_equal(matrix.n_used, expected.n_used)
    np.testing.assert_allclose(matrix.mean, expected.mean, atol=1e-3)


@pytest.mark.parametrize(
    "as_batch",
    [
        lambda ids, mask, _: {"input_ids": ids, "attention_mask": mask, "labels": TAGS[ids]},
        lambda ids, mask, _: {"input_ids": ids, "padding_mask": mask == 0, "labels": TAGS[ids]},
        lambda ids, mask, _: (ids, mask, TAGS[ids]),
        lambda ids, mask, _: (ids, mask == 0, TAGS[ids]),
        lambda ids, mask, _: (ids, TAGS[ids].masked_fill(mask == 0, -100)),
    ],
)
def test_token_labels_give_a_row_for_each_real_token(as_batch):
    assert_as_of(matrix_of(texts(as_batch)), TABLE[TOKENS], TAGS[TOKENS])


def test_the_sample_of_tokens_does_not_depend_on_the_batches():
    loaders = [texts(lambda ids, mask, _: (ids, mask, TAGS[ids]), size) for size in (7, 64)]
    first, second = (matrix_of(loader, max_samples=300) for loader in loaders)
    assert first == second
    assert 200 < first.n_used[0, 0] <= 300  # less those that repeat


@pytest.mark.parametrize(
    ("pooling", "pool"),
    [("auto", lambda tokens: tokens.mean(0)), ("last", lambda tokens: tokens[-1])],
)
def test_sequence_labels_pool_the_real_tokens(pooling, pool):
    matrix = matrix_of(texts(lambda *batch: batch), pooling=pooling)
    assert_as_of(matrix, torch.stack([pool(TABLE[text]) for text in TEXTS]), TOPICS)


def test_each_token_can_take_the_label_of_its_sequence():
    matrix = matrix_of(texts(lambda *batch: batch), pooling="each", factors=2)
    assert_as_of(matrix, TABLE[TOKENS], TOPICS[TEXT_OF_TOKEN])


def test_a_models_own_pooling_is_taken_unless_tokens_are_wanted():
    class Transformer(toys.Linear):
        def encode(self, ids, attention_mask):
            assert attention_mask.equal((ids > 0).long())
            return SimpleNamespace(last_hidden_state=TABLE[ids], pooler_output=TABLE[ids[:, 1]])

    def loader(labels):
        return texts(
            lambda ids, mask, y: {
                "input_ids": ids,
                "attention_mask": mask,
                "labels": labels(ids, y),
            }
        )

    by_text, by_token = loader(lambda ids, y: y), loader(lambda ids, y: TAGS[ids])
    first, second = (TABLE[torch.stack([text[place] for text in TEXTS])] for place in (0, 1))
    assert_as_of(matrix_of(by_text, Transformer()), second, TOPICS)
    assert_as_of(matrix_of(by_text, Transformer(), pooling="first"), first, TOPICS)
    assert_as_of(matrix_of(by_token, Transformer()), TABLE[TOKENS], TAGS[TOKENS])


def test_token_labels_that_were_only_guessed_are_no_factors_of_pooled_latents():
    loader = texts(lambda ids, *_: {"input_ids": ids, "labels": ids})
    evaluation, (warning,) = toys.validated(
        None, loader, encode=lambda _, b: TABLE[b["labels"][:, 0]]
    )
    assert evaluation.latent_factor is None
    assert "a label for each token" in warning


def tracked(latents, factors, mask=None, groups=None, **options):
    config = GMMMIConfig(max_fits=0)
    with LatentMITracker(n_workers=0, blocking=True, config=config, **options) as tracker:
        tracker.update(latents, factors, mask=mask, groups=groups)
        return tracker.evaluate(0).latent_factor


def test_the_tracker_takes_a_mask():
    ids = pad_sequence(TEXTS, batch_first=True)
    assert tracked(TABLE[ids], TAGS[ids], ids > 0) == tracked(
        TABLE[TOKENS], TAGS[TOKENS], groups=TEXT_OF_TOKEN
    )
    with pytest.raises(ValueError, match=r"mask must hold.*\(200, 3\)"):
        tracked(TABLE[ids], TAGS[ids], ids[:, :3] > 0)


def test_a_small_map_is_flattened_and_a_wide_one_averaged():
    maps = torch.randn(200, 4, 12, 12, generator=GENERATOR).double()
    assert tracked(maps[..., :2, :3], TOPICS).shape == (24, 1)
    np.testing.assert_allclose(tracked(maps, TOPICS).mean, tracked(maps.mean((2, 3)), TOPICS).mean)
    assert tracked(maps, TOPICS, pooling="flatten", latent_latent=False).shape == (576, 1)


def test_a_label_for_each_pixel_gives_a_row_for_each():
    maps = torch.randn(20, 2, 4, 4, generator=GENERATOR)
    labels = (maps[:, 0] > 0).long()
    pixels, images = maps.movedim(1, -1).flatten(0, 2), np.arange(20).repeat(16)
    assert tracked(maps, labels) == tracked(pixels, labels.flatten(), groups=images)


def test_lengths_that_vary_with_no_sign_of_tokens_name_the_option():
    with LatentMITracker(n_workers=0) as tracker:
        tracker.update(torch.ones(9, 3, 2))
        with pytest.raises(ValueError, match="pooling='mean'"):
            tracker.update(torch.ones(9, 4, 2))


@given(
    lengths=st.lists(st.integers(1, 6), min_size=1, max_size=5),
    how=st.sampled_from(list(POOLS)),
    padding=st.tuples(st.integers(0, 3), st.integers(0, 3)),
    unit_axis=st.sampled_from([1, 2]),
)
def test_padding_never_shows(lengths, how, padding, unit_axis):
    sequences = [np.random.default_rng(length).normal(size=(length, 2)) for length in lengths]
    widths = [((padding[0], padding[1] + 6 - length), (0, 0)) for length in lengths]
    padded = np.stack(
        [np.pad(*each, constant_values=np.nan) for each in zip(sequences, widths, strict=True)]
    )
    latents = np.moveaxis(padded, -1, unit_axis)
    arranged = Arranged(Output(latents), (unit_axis,), Alignment(()), np.isfinite(padded[..., 0]))
    naive = {
        "mean": lambda tokens: tokens.mean(0),
        "max": lambda tokens: tokens.max(0),
        "first": lambda tokens: tokens[0],
        "last": lambda tokens: tokens[-1],
    }
    rows = pooled(latents, arranged, how)
    np.testing.assert_allclose(rows, np.vstack(list(map(naive[how], sequences))))
