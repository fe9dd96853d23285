"""Groups in the tracker, the callback and the command."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import torch
import toys
from hypothesis import given
from hypothesis import strategies as st
from torch.utils.data import DataLoader

from lightning_gmmmi import GMMMIWarning, LatentMICallback, LatentMITracker, load_history, mi_matrix
from lightning_gmmmi.capture.rows.row_sample import RowSample
from lightning_gmmmi.commands.main import main
from lightning_gmmmi.errors import OnceWarner

GENERATOR = torch.Generator().manual_seed(0)
# 80 sentences of 10 tokens, which share half their variance; and a random label for each.
TOKENS = torch.randn(80, 1, 6, generator=GENERATOR) + torch.randn(80, 10, 6, generator=GENERATOR)
LABELS = torch.randint(4, (80,), generator=GENERATOR)
IDS = torch.arange(80).repeat_interleave(10)
ROWS, NAMES = TOKENS.flatten(0, 1), np.array([f"s{each}" for each in IDS.tolist()])


def tracked(*batches, **options):
    with LatentMITracker("run", n_workers=0, latent_latent=False, **options) as tracker:
        for latents, factors, groups in batches:
            tracker.update(latents, factors, groups=groups)
        tracker.evaluate(0)
    return tracker.history


@given(st.integers(1, 60), st.integers(1, 4), st.integers(1, 50), st.integers(0, 99))
def test_the_sample_has_the_most_groups_for_any_batches_and_ranks(size, n_ranks, batch, seed):
    keys = np.random.default_rng(seed).zipf(1.5, 200)
    whole, merged = RowSample(size, seed, OnceWarner()), RowSample(size, seed, OnceWarner())
    whole.add([np.arange(200), keys])
    for rank in range(n_ranks):
        own, positions = RowSample(size, seed, OnceWarner()), np.arange(rank, 200, n_ranks)
        for rows in np.split(positions, range(batch, len(positions), batch)):
            own.add([rows, keys[rows]])
        merged.add(own.table())
    np.testing.assert_array_equal(merged.table(), whole.table())
    assert (len(set(whole.table()[1])), len(whole.table()[0])) == (min(size, len(set(keys))), size)


def test_tokens_are_grouped_by_their_input_without_being_asked(capsys):
    batches = [(TOKENS[rows], LABELS[rows], None) for rows in torch.arange(80).split(32)]
    with toys.no_warnings():
        (found,) = tracked(*batches, pooling="each")
    assert found.latent_factor == mi_matrix(ROWS, LABELS[IDS], groups=IDS)
    assert (found.n_groups, found.joint["f0"].interval()[0]) == (80, 0)
    assert load_history("run") == [found]
    said = capsys.readouterr().err
    assert "grouped by input (32 groups in this batch)" in said
    assert "800 rows in 80 groups" in said
    assert "80 groups" in repr(found)


def test_the_rows_of_every_input_are_sampled_and_false_leaves_each_alone():
    (few,) = tracked((TOKENS, LABELS, None), pooling="each", max_samples=170, prefix="few")
    assert (few.n_groups, few.latent_factor.n_used.max()) == (80, 170)
    with toys.no_warnings():
        (alone,) = tracked((TOKENS, LABELS, False), pooling="each")
    assert alone.n_groups is None
    assert alone.joint["f0"].interval()[0] > 0


def test_ids_of_inputs_or_of_tokens_replace_the_default():
    documents = torch.arange(80) // 2
    for ids in (documents, documents[:, None].expand(-1, 10)):
        assert tracked((TOKENS, LABELS, ids), pooling="each")[0].n_groups == 40


def test_named_groups_scattered_over_batches():
    order = torch.randperm(800, generator=torch.Generator().manual_seed(0))
    (found,) = tracked(*((ROWS[r], LABELS[IDS[r]], NAMES[r].tolist()) for r in order.split(64)))
    assert found.latent_factor == mi_matrix(ROWS[order], LABELS[IDS[order]], groups=IDS[order])


def test_forgotten_groups_warn_once_and_flag_everything():
    with toys.warnings_of_ours() as caught, LatentMITracker(n_workers=0) as tracker:
        for step in range(2):
            tracker.update(ROWS, LABELS[IDS])
            tracker.evaluate(step)
    last = tracker.history[-1]
    assert "groups=" in caught[0]
    assert len(caught) == 1
    for each in (last.latent_factor[0, 0], last.joint["f0"], *last.scores.values()):
        assert "dependent_rows" in each.flags


def test_mistakes_with_groups_name_their_cause():
    with pytest.raises(ValueError, match=r"each of the 800 rows.*\(80,\)"):
        tracked((ROWS, LABELS[IDS], LABELS))
    with pytest.raises(ValueError, match="Some batches have groups"):
        tracked((ROWS, LABELS[IDS], IDS), (ROWS, LABELS[IDS], None))
    with pytest.warns(GMMMIWarning, match="at least 6 groups, but there are 4.*groups=False"):
        assert tracked((TOKENS[:4], LABELS[:4], None), pooling="each") == []
    with pytest.raises(ValueError, match="groups must be a key"):
        LatentMICallback(groups=IDS)


class Identity(toys.pl.LightningModule):
    def validation_step(self, batch):
        pass


def validated(rows, trainer_options=(), **options):
    callback = toys.callback(latent_latent=False, **options)
    loader = DataLoader(rows, 128)
    toys.trainer(callback, **dict(trainer_options)).validate(Identity(), loader, verbose=False)
    return callback.history[0]


@pytest.mark.parametrize("groups", ["sentence", lambda batch: batch["sentence"]])
def test_the_callback_takes_a_key_or_a_function(groups):
    rows = [
        {"x": x, "y": y, "sentence": str(n)}
        for x, y, n in zip(ROWS, LABELS[IDS], NAMES, strict=True)
    ]
    found = validated(rows, encode=lambda module, batch: batch["x"], groups=groups)
    np.testing.assert_array_equal(
        found.latent_factor.mean, mi_matrix(ROWS, LABELS[IDS], groups=IDS, config=found.config).mean
    )
    with pytest.raises(ValueError, match=r"batch\['patient'\].*keys are.*sentence"):
        validated(rows, encode=lambda module, batch: batch["x"], groups="patient")


def test_the_ids_of_a_tuple_are_no_factors_and_keep_their_digits():
    rows = list(zip(ROWS, 1000.0 + IDS, LABELS[IDS], strict=True))
    found = validated(
        rows, {"precision": "bf16-true"}, encode=lambda module, batch: batch[0], groups=1
    )
    assert (found.n_groups, found.latent_factor.categorical) == (80, (True,))


def test_an_unfinished_evaluation_keeps_its_groups():
    with suppress(KeyError), LatentMITracker("run", n_workers=1, joint=False) as tracker:
        tracker.update(ROWS, LABELS[IDS], groups=NAMES)
        tracker.evaluate(0)
        raise KeyError
    with LatentMITracker("run", n_workers=0) as tracker:
        pass
    assert tracker.history[0].latent_factor == mi_matrix(ROWS, LABELS[IDS], groups=IDS)


@pytest.mark.parametrize(
    ("holder", "more"),
    [("labels.csv", []), ("labels.csv", ["--factor-columns", "kind"]), ("z.csv", [])],
)
def test_the_command_takes_a_column_of_either_file(holder, more, capsys):
    tables = {
        "z.csv": pd.DataFrame(ROWS.double().numpy()).add_prefix("z"),
        "labels.csv": pd.DataFrame({"kind": LABELS[IDS]}),
    }
    tables[holder]["id"] = NAMES
    for name, table in tables.items():
        table.to_csv(name, index=False)
    command = ["estimate", "--latents", "z.csv", "--factors", "labels.csv", "--workers", "0", *more]
    main([*command, "--groups", "id", "--out", "out"])
    assert "80 groups, by 'id'" in capsys.readouterr().out
    expected = mi_matrix(ROWS, LABELS[IDS], groups=IDS).mean[:, 0]
    np.testing.assert_allclose(pd.read_csv("out/latent_factor.csv")["mean"], expected, atol=1e-5)
    with pytest.raises(SystemExit, match="no column 'patient'"):
        main([*command, "--groups", "patient"])
