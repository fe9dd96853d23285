from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import toys
from pytorch_lightning.loggers import CSVLogger, MLFlowLogger, TensorBoardLogger, WandbLogger
from tensorboard.plugins.custom_scalar import layout_pb2

from lightning_gmmmi import LatentMICallback, load_history
from lightning_gmmmi.tracking.logs.logged_keys import slug


def layout_of(events):
    written = events.Tensors("custom_scalars__config__")[-1]
    return layout_pb2.Layout.FromString(written.tensor_proto.string_val[0])


def test_the_event_file_holds_the_closed_form_values_at_the_right_steps():
    trainer = toys.fit(LatentMICallback(), validation=toys.loader(8000, 2000), logger=True)
    events = toys.events(trainer.log_dir)
    for (i, j), truth in np.ndenumerate(toys.TRUE_MI):
        value, low, high = (
            events.Scalars(f"mi/{part}pairs/f{j}/z{i}")
            for part in ("", "uncertainty/low/", "uncertainty/high/")
        )
        assert [event.step for event in value + low + high] == [1, 3] * 3
        assert value[-1].value == pytest.approx(truth, abs=0.03)
        assert low[-1].value <= value[-1].value < high[-1].value < low[-1].value + 0.05
    assert events.Scalars("mi/mig")[-1].value == pytest.approx((0.8 + 0.5) / 2, abs=0.02)
    for name in ("latent_factor", "latent_latent"):
        assert [image.step for image in events.Images(f"mi/charts/{name}")] == [1, 3]

    scores, factors, pairs, latent_pairs = layout_of(events).category
    assert [len(each.chart) for each in (scores, factors, pairs, latent_pairs)] == [11, 2, 6, 3]
    assert {chart.title for chart in factors.chart} == {"f0: z0", "f1: z1"}
    for chart in (*scores.chart, *factors.chart, *pairs.chart, *latent_pairs.chart):
        assert len(chart.margin.series) == (2 if chart in factors.chart else 1)  # with joint
        for series in chart.margin.series:
            assert {series.value, series.lower, series.upper} <= set(events.Tags()["scalars"])


def test_two_instances_share_one_layout():
    callbacks = toys.callback(), toys.callback(prefix="other")
    trainer = toys.fit(*callbacks, max_epochs=1, logger=TensorBoardLogger(".", prefix="run"))
    events = toys.events(trainer.log_dir)
    firsts = [each.chart[-1].margin.series[0].value for each in layout_of(events).category]
    assert {"run-mi/mig", "run-other/mig"} <= set(firsts) <= set(events.Tags()["scalars"])


@pytest.mark.parametrize(
    "names", [["csv"], ["wandb"], ["mlflow"], ["tensorboard", "csv", "wandb", "mlflow"]]
)
def test_loggers_alone_and_together(names, tmp_path):
    makers = {
        "tensorboard": lambda: TensorBoardLogger("tb"),
        "csv": lambda: CSVLogger("csv"),
        "wandb": lambda: WandbLogger(save_dir=tmp_path, offline=True, project="test"),
        "mlflow": lambda: MLFlowLogger(save_dir=str(tmp_path / "mlruns"), tracking_uri=None),
    }
    loggers = {name: makers[name]() for name in names}
    callback = toys.callback(factor_names=["[Fe/H]", "Fe/H"], n_workers=1)
    with toys.no_warnings():
        toys.fit(callback, logger=list(loggers.values()))
    assert load_history(callback.log_dir) == callback.history
    last = callback.history[-1].latent_factor
    expected = {f"mi/pairs/{slug(name)}/z0": last["z0", name].mean for name in last.factor_names}

    if logger := loggers.get("tensorboard"):
        events = toys.events(logger.log_dir)
        assert {key: events.Scalars(key)[-1].value for key in expected} == pytest.approx(expected)
    if logger := loggers.get("csv"):
        rows = pd.read_csv(Path(logger.log_dir, "metrics.csv")).dropna(subset="mi/mig")
        assert rows["step"].tolist() == [1, 3]
        assert rows.iloc[-1][list(expected)].to_dict() == pytest.approx(expected)
    if logger := loggers.get("wandb"):
        run = logger.experiment
        try:
            assert {key: run.summary[key] for key in expected} == pytest.approx(expected)
            assert run.summary["trainer/global_step"] == 3
        finally:
            run.finish()
        assert len(list(Path(run.dir).rglob("latent_factor*.png"))) == 2
    if logger := loggers.get("mlflow"):
        client, run = logger.experiment, logger.run_id
        assert {key: client.get_run(run).data.metrics[key] for key in expected} == pytest.approx(
            expected
        )
        assert [metric.step for metric in client.get_metric_history(run, "mi/mig")] == [1, 3]
        assert len(client.list_artifacts(run, "mi/charts/latent_factor")) == 2
