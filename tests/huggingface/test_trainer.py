"""Our callback in the real Trainer of transformers."""

import doctest
import inspect
import shutil
from pathlib import Path

import datasets
import numpy as np
import pytest
import torch
import toys
import transformers
import user_scripts
from library_architectures import TEXT, of_transformers

from lightning_gmmmi import LatentMICallback, evaluate_model, load_history
from lightning_gmmmi.huggingface import LatentMITrainerCallback

LAYER = "bert.encoder.layer.1"
KEY = f"mi/layers/{LAYER}/best/topic"


def texts(count=60, seed=0):
    random = np.random.default_rng(seed)
    rows = [random.integers(3, 50, random.integers(3, 9)).tolist() for _ in range(count)]
    return [
        {
            "input_ids": [1 + index % 2, *ids],
            "labels": ids[0] % 2,
            "topic": "ab"[index % 2],
            "tags": [0, *(each % 2 for each in ids)],
        }
        for index, ids in enumerate(rows)
    ]


def collate(items):
    ids = torch.nn.utils.rnn.pad_sequence([torch.tensor(each["input_ids"]) for each in items], True)
    labels = torch.tensor([each["labels"] for each in items])
    return {"input_ids": ids, "attention_mask": (ids > 0).long(), "labels": labels}


def ours(**options):
    quick = {"n_workers": 0, "joint": False, "config": toys.GAUSSIAN}
    return LatentMITrainerCallback(**quick | {"layers": LAYER, "factors": ["topic"]} | options)


def trainer_with(*callbacks, held_out=None, **options):
    """Two steps in each of three epochs."""
    torch.manual_seed(0)
    model = of_transformers("bert", "AutoModelForSequenceClassification", **TEXT)()
    defaults = {"output_dir": "run", "eval_strategy": "epoch", "save_strategy": "epoch"}
    args = transformers.TrainingArguments(
        **defaults | options, learning_rate=0.01, disable_tqdm=True, use_cpu=True, report_to=[]
    )
    return transformers.Trainer(
        model, args, collate, texts(16, 1), held_out or texts(), callbacks=list(callbacks)
    )


def trained(*callbacks, resume=None, **options):
    trainer = trainer_with(*callbacks, **options)
    trainer.train(resume_from_checkpoint=resume)
    return trainer


@pytest.mark.parametrize("eval_on_start", [False, True])
def test_the_curve_can_start_untrained(eval_on_start):
    trained(callback := ours(evaluate_at_start=True), eval_on_start=eval_on_start)
    assert toys.steps(callback.history) == [0, 2, 4, 6]
    trained(resumed := ours(evaluate_at_start=True), resume="run/checkpoint-2")
    assert toys.steps(resumed.history) == [0, 2, 4, 6]


def matrices(history):
    return [(each.step, each.layers[LAYER].latent_factor) for each in history]


def test_it_has_the_options_of_the_lightning_callback():
    own, other = (
        inspect.signature(c).parameters for c in (LatentMITrainerCallback, LatentMICallback)
    )
    assert own.keys() - {"forward"} == other.keys()
    assert [name for name in other if own[name].default != other[name].default] == [
        "dataloader_idx"
    ]


@pytest.mark.parametrize("kind", [list, datasets.Dataset.from_list], ids=["list", "datasets"])
def test_training_is_the_same_and_factors_may_be_columns_that_the_model_does_not_take(kind):
    plain = trained(held_out=kind(texts()), output_dir="plain").model
    model = trained(callback := ours(n_workers=1), held_out=kind(texts())).model
    assert all(map(torch.equal, plain.parameters(), model.parameters()))
    assert [each.step for each in callback.history] == [2, 4, 6]
    batches = [
        collate(rows) | {"topic": [each["topic"] for each in rows]}
        for rows in (texts()[start : start + 8] for start in range(0, 60, 8))
    ]
    options = {"layers": LAYER, "factors": ["topic"], "joint": False, "config": toys.GAUSSIAN}
    expected = evaluate_model(model, batches, n_workers=0, **options).layers[LAYER].latent_factor
    assert matrices(callback.history)[-1] == (6, expected)
    assert matrices(load_history(callback.log_dir)) == matrices(callback.history)
    assert [each.step for each in toys.events("run").Scalars(KEY)] == [2, 4, 6]


@pytest.mark.parametrize("how", ["in place", "elsewhere", "cut off before our state"])
def test_a_resumed_run_has_its_history_whole(how):
    trained(whole := ours())
    expected = matrices(whole.history)
    if how == "cut off before our state":
        Path("run/checkpoint-4/mi_state.pt").unlink()
    elif how == "elsewhere":
        shutil.move("run/checkpoint-4", "checkpoint")
        shutil.rmtree("run")
    checkpoint = "checkpoint" if how == "elsewhere" else "run/checkpoint-4"
    trained(resumed := ours(), resume=checkpoint, eval_on_start=True)
    assert matrices(resumed.history) == matrices(load_history("run")) == expected


def test_our_key_chooses_the_best_model_and_stops_early():
    stopping = transformers.EarlyStoppingCallback(1, early_stopping_threshold=10)
    options = {"metric_for_best_model": KEY, "load_best_model_at_end": True}
    trainer = trained(stopping, callback := ours(), **options)
    best = {step: matrix.mean.max() for step, matrix in matrices(callback.history)}
    assert list(best) == [2, 4]
    assert trainer.state.best_metric == pytest.approx(max(best.values()))
    assert trainer.state.best_global_step == max(best, key=best.get)
    assert any(f"eval_{KEY}" in logged for logged in trainer.state.log_history)


@pytest.mark.parametrize(
    ("own", "theirs", "cause"),
    [
        ({"factors": ["subject"]}, {}, "subject"),
        ({}, {"metric_for_best_model": "mi/layers/bert/best/topic"}, "keys start with"),
        ({"blocking": False}, {"metric_for_best_model": KEY}, "arrives too late"),
    ],
)
def test_a_mistake_is_refused_before_the_first_step(own, theirs, cause):
    trainer = trainer_with(ours(**own), **theirs)
    with pytest.raises(ValueError, match=cause):
        trainer.train()
    assert trainer.state.global_step == 0


def test_a_later_failure_does_not_end_training():
    def factors(batch):
        return 1 / 0 if trainer.state.global_step == 4 else batch["labels"]

    trainer = trainer_with(callback := ours(factors=factors))
    with toys.warnings_of_ours() as warned:
        trainer.train()
    assert [each.step for each in callback.history] == [2, 6]
    assert ["No MI estimate at step 4" in each for each in warned] == [True]


def test_each_set_of_a_dict_has_its_own_keys_and_history():
    sets = {"near": texts(), "far": texts(70, 2)}
    options = {"metric_for_best_model": f"far_{KEY}", "num_train_epochs": 1}
    trainer = trained(callback := ours(), held_out=sets, **options)
    counts = {name: matrices(own)[0][1].n_used.max() for name, own in callback.histories.items()}
    assert counts == {"near": 60, "far": 70}
    assert trainer.state.best_metric == pytest.approx(
        matrices(callback.histories["far"])[0][1].mean.max()
    )


def test_evaluate_gives_our_keys_and_predict_and_the_end_of_training_add_what_they_should():
    trainer = trained(callback := ours(factors=["tags"], joint=True), eval_strategy="no")
    trainer.predict(texts())
    (last,) = callback.history
    assert (last.step, last.layers[LAYER].n_groups) == (6, 60)
    metrics = trainer.evaluate(texts(80, 3), metric_key_prefix="test")
    joint = callback.history[-1].layers[LAYER].joint["tags"]
    assert metrics[f"test_mi/layers/{LAYER}/joint/tags"] == joint.mean
    assert [each.stage for each in load_history("run")] == ["fit", "validate"]


def test_without_options_it_reads_the_base_model_and_the_labels():
    trained(callback := ours(layers=None, factors=None, latent_latent=False), num_train_epochs=1)
    assert callback.history[-1].latent_factor.factor_names == ("labels",)


def test_two_ranks_keep_each_row_once():
    script = f"""
import runpy
own = runpy.run_path({__file__!r})
callback = own["ours"]()
options = dict(metric_for_best_model=own["KEY"], num_train_epochs=1, ddp_backend="gloo")
trainer = own["trained"](callback, held_out=own["texts"](61), **options)
print("best", trainer.state.best_metric)
for _, matrix in own["matrices"](callback.history):
    print("rows", matrix.n_used.max())
"""
    lines = user_scripts.run_on_two_ranks(script).splitlines()
    assert [line for line in lines if line.startswith("rows")] == ["rows 61"]
    first, second = (line for line in lines if line.startswith("best"))
    assert first == second


def test_the_example_in_its_docstring_runs():
    names = {"LatentMITrainerCallback": LatentMITrainerCallback, "torch": torch}
    example = doctest.DocTestParser().get_doctest(
        LatentMITrainerCallback.__doc__, names, "", None, 0
    )
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert (failed, attempted > 0) == (0, True)
