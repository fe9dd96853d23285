import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import torch
import toys
from pytorch_lightning.callbacks import ModelCheckpoint

from lightning_gmmmi import evaluate_model, load_history
from lightning_gmmmi.results.findings import examples_of


def fit(*callbacks, module=None, **options):
    return toys.fit(
        *callbacks, module=module or toys.Layered(), validation=toys.labelled_loader(), **options
    )


def matrices(evaluation):
    return [layer.latent_factor for layer in evaluation.layers.values()]


@pytest.fixture(scope="module")
def expected():
    options = {"joint": False, "n_workers": 0, "config": toys.GAUSSIAN}
    return matrices(evaluate_model(toys.perceptron(), toys.labelled_loader(), **options))


def test_all_layers_come_from_the_validation_step_and_are_logged(expected):
    module, calls, callback = toys.Layered(), [], toys.callback(layers="auto", joint=True)
    module.net.register_forward_hook(lambda _, args, output: calls.append(len(output)))
    trainer = toys.trainer(callback, logger=True)
    (returned,) = trainer.validate(module, toys.labelled_loader(), verbose=False)
    (last,) = callback.history
    sizes = [len(inputs) for inputs, _ in toys.labelled_loader()]
    assert (calls, matrices(last)) == ([4, 4, *sizes], expected)  # two small runs find the layout
    joint = last.layers["net.3"].joint["size"]
    assert returned["mi/layers/net.3/joint/size"] == pytest.approx(joint.mean)
    logged = toys.events(callback.log_dir)
    low = logged.Scalars("mi/uncertainty/low/layers/net.3/joint/size")[0].value
    assert low == pytest.approx(joint.interval()[0])
    assert logged.Scalars("mi/layers/net.1/best/kind")[0].value > 0.5
    assert logged.Images("mi/charts/layers")


def test_validate_returns_joint():
    callback = toys.callback(joint=True)
    (returned,) = toys.trainer(callback).validate(toys.Linear(), toys.loader(), verbose=False)
    assert returned["mi/joint/f0"] == pytest.approx(callback.history[0].joint["f0"].mean)


def test_layers_beside_the_latents(expected):
    fit(callback := toys.callback(encode="net.1", layers=["net.3"]), max_epochs=1)
    (last,) = callback.history
    assert [last.latent_factor, *matrices(last)] == expected[:2]
    assert (last.latent_latent.shape, last.layers["net.3"].latent_latent) == ((4, 4), None)


def test_a_compiled_model(expected):
    module = toys.Layered()
    module.net = torch.compile(module.net, backend="eager")
    fit(callback := toys.callback(layers="net.[135]"), module=module, max_epochs=1)
    assert matrices(callback.history[-1]) == expected


def test_a_layer_can_be_monitored():
    best = ModelCheckpoint(monitor="mi/layers/net.3/best/size", mode="max")
    fit(callback := toys.callback(layers="auto"), best)
    size = callback.history[0].layers["net.3"].latent_factor["z0", "size"]
    assert float(best.best_model_score) == pytest.approx(size.mean)
    for key in ("mi/layers/net.2/best/size", "mi/mig"):
        with pytest.raises(ValueError, match=r"keys start with mi/layers/net\.1/"):
            fit(toys.callback(layers="auto"), ModelCheckpoint(monitor=key, mode="max"))


def test_layers_that_were_being_estimated_at_a_checkpoint_are_recovered(expected):
    go = threading.Event()

    class ReleasingCheckpoint(ModelCheckpoint):
        def _save_checkpoint(self, trainer, path):
            super()._save_checkpoint(trainer, path)
            shutil.copytree("mi", "at_the_crash", dirs_exist_ok=True)
            go.set()

    options = {"layers": "auto", "examples": True, "n_workers": None}
    with ThreadPoolExecutor(1) as executor:
        executor.submit(go.wait, 60)
        fit(
            toys.callback(executor=executor, **options),
            saver := ReleasingCheckpoint("old"),
            max_epochs=1,
        )
    (state,) = (
        own for key, own in torch.load(saver.best_model_path)["callbacks"].items() if "MI" in key
    )
    assert "result" not in state["evaluations"][0]
    shutil.rmtree("mi")
    Path("at_the_crash").rename("mi")
    fit(resumed := toys.callback(**options | {"n_workers": 0}), ckpt_path=saver.best_model_path)
    assert [matrices(each) for each in load_history(".")] == [expected] * 2
    assert examples_of(resumed.history[0].layers["net.1"]).units["z0"].highest
