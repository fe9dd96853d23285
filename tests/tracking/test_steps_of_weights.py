"""An evaluation belongs to the step of its weights."""

import boards
import pytest
import torch
import toys
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.loggers import CSVLogger, TensorBoardLogger

from lightning_gmmmi import evaluate_model, load_history


def logger():
    return TensorBoardLogger("logs", version="one")


def trained(**saving):
    """Its first epoch is its best."""
    callback, module = toys.callback(latent_latent=False), toys.Drifting()
    saver = ModelCheckpoint(monitor="mi/mig", mode="max", **saving)
    loggers = [logger(), CSVLogger("tables")]
    return callback, module, toys.fit(callback, saver, module=module, max_epochs=3, logger=loggers)


def same_trainer(callback, module, trainer, call):
    return callback, getattr(trainer, call)(module, toys.loader(), ckpt_path="best", verbose=False)


def new_trainer(callback, module, trainer, call):
    callback, path = toys.callback(latent_latent=False), trainer.checkpoint_callback.best_model_path
    call = getattr(toys.trainer(callback, logger=logger()), call)
    return callback, call(toys.Drifting(), toys.loader(), ckpt_path=path, verbose=False)


def loaded_by_hand(callback, module, trainer, call):
    best = toys.Drifting.load_from_checkpoint(trainer.checkpoint_callback.best_model_path)
    return callback, getattr(trainer, call)(best, toys.loader(), verbose=False)


@pytest.mark.parametrize("call", ["test", "validate"])
@pytest.mark.parametrize("weights_only", [False, True])
@pytest.mark.parametrize("look", [same_trainer, new_trainer, loaded_by_hand])
def test_an_earlier_checkpoint_keeps_its_step_and_joins_no_curve(look, weights_only, call):
    callback, module, trainer = trained(save_weights_only=weights_only)
    before, best = boards.curves(trainer.log_dir), callback.history[0]
    callback, (returned,) = look(callback, module, trainer, call)
    found = callback.history[-1]
    assert (found.step, found.epoch, found.stage, found.on_curve) == (2, 0, call, False)
    assert returned["mi/mig"] == pytest.approx(best.scores["mig"].mean)
    after = boards.curves(trainer.log_dir)
    assert {tag: after[tag] for tag in before if tag.startswith("mi/")}.items() <= before.items()
    assert after[f"mi/{call}/mig"] == before["mi/mig"][:1]
    assert [each.on_curve for each in load_history(trainer.log_dir)] == [True] * 3 + [False]


def test_a_plot_keeps_it_apart():
    callback, module, trainer = trained()
    same_trainer(callback, module, trainer, "test")
    (panel,) = (each for each in callback.history.plot().axes if each.get_title() == "mig")
    assert [line.get_xdata().tolist() for line in panel.lines] == [[2, 4, 6]]
    apart = [2, callback.history[0].scores["mig"].mean]
    assert [apart] in [each.get_offsets().tolist() for each in panel.collections]


def test_training_goes_on_after_a_test_of_an_earlier_checkpoint():
    callback, module, trainer = trained()
    trainer.save_checkpoint("last.ckpt")
    same_trainer(callback, module, trainer, "test")
    resumed, last = toys.callback(latent_latent=False), "last.ckpt"
    toys.fit(resumed, module=toys.Drifting(), max_epochs=4, ckpt_path=last, logger=logger())
    assert [each.step for each in resumed.history if each.on_curve] == [2, 4, 6, 8]
    assert [step for step, _ in boards.curves(trainer.log_dir)["mi/mig"]] == [1, 3, 5, 7]


def test_evaluate_model_with_steps_in_any_order_gives_one_curve():
    for step in (10, 30, 20):
        module = toys.Drifting()
        module.weight.data = torch.tensor(10 / step)
        options = {"log_dir": "run", "n_workers": 0, "joint": False}
        assert evaluate_model(module, toys.loader(), step=step, **options).step == step
    steps, values = zip(*boards.served_curves("run")["mi/pairs/f0/z0"], strict=True)
    assert steps == (10, 20, 30)
    assert values[0] > values[1] > values[2]
    with pytest.raises(ValueError, match="step must be"):
        evaluate_model(module, toys.loader(), step=-1)
