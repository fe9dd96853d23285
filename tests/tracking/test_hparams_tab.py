"""The HParams tab, as TensorBoard's own plugin fills it."""

import inspect

import pytest
import toys
from pytorch_lightning.loggers import TensorBoardLogger
from tensorboard.backend.event_processing.data_provider import MultiplexerDataProvider
from tensorboard.backend.event_processing.plugin_event_multiplexer import EventMultiplexer
from tensorboard.context import RequestContext
from tensorboard.plugins.base_plugin import TBContext
from tensorboard.plugins.hparams import api_pb2, backend_context, list_session_groups


def tab(log_dir="logs"):
    """Of its one row: the hyperparameters, and the metrics in their order."""
    events = EventMultiplexer().AddRunsFromDirectory(log_dir).Reload()
    context = backend_context.Context(TBContext(data_provider=MultiplexerDataProvider(events, "")))
    request = api_pb2.ListSessionGroupsRequest(allowed_statuses=range(4), slice_size=9)
    (row,) = (
        list_session_groups.Handler(RequestContext(), context, "", request).run().session_groups
    )
    metrics = {each.name.tag: each.value for each in row.sessions[0].metric_values}
    return {name: value.number_value for name, value in row.hparams.items()}, metrics


class Tuned(toys.Linear):
    def __init__(self, beta=4.0):
        super().__init__()
        self.save_hyperparameters()

    def validation_step(self, batch, batch_idx):
        self.log_dict({"hp_metric": 0.5, "mine": 7.0})


class ListsItsOwn(Tuned):
    def on_train_start(self):
        self.logger.log_hyperparams(self.hparams, {"mine": 0})


class ListsItsOwnLate(Tuned):
    def on_train_end(self):
        self.logger.log_hyperparams(self.hparams, {"mine": 7}, self.global_step)


NEEDS_A_STEP = pytest.mark.skipif(
    "step" not in inspect.signature(TensorBoardLogger.log_hyperparams).parameters,
    reason="this Lightning's log_hyperparams takes no step",
)


@pytest.mark.parametrize(
    ("module", "options", "own"),
    [
        (Tuned, {}, {"hp_metric": 0.5}),
        (Tuned, {"prefix": "run"}, {}),
        (ListsItsOwn, {"default_hp_metric": False}, {"mine": 7}),
        pytest.param(
            ListsItsOwnLate, {"default_hp_metric": False}, {"mine": 7}, marks=NEEDS_A_STEP
        ),
    ],
)
def test_our_scores_follow_the_users_own(module, options, own):
    watchers = toys.callback(joint=True), toys.callback(prefix="mean", posterior="mean")
    toys.fit(*watchers, module=module(), logger=TensorBoardLogger("logs", **options))
    hyperparameters, metrics = tab()
    start, last = "run-" * ("prefix" in options), watchers[0].history[-1]
    assert hyperparameters == {"beta": 4}
    assert [each for each in metrics.items() if "/" not in each[0]] == [*own.items()]
    assert [*metrics][: len(own) + 1] == [*own, f"{start}mi/mig"]
    assert metrics[f"{start}mi/mig"] == pytest.approx(last.scores["mig"].mean)
    assert metrics[f"{start}mi/joint/f0"] == pytest.approx(last.joint["f0"].mean)
    assert metrics[f"{start}mean/active_latents"] == 2


def test_a_run_that_lists_no_metrics_still_has_its_row():
    logger = TensorBoardLogger("logs", default_hp_metric=False)
    toys.fit(toys.callback(), module=Tuned(), logger=logger)
    hyperparameters, metrics = tab()
    assert hyperparameters == {"beta": 4}
    assert {"mine", "mi/mig"} <= metrics.keys()
    logger.log_hyperparams({"beta": 4}, {"afterwards": 1})
    logger.finalize("success")
    assert tab()[1] == {"afterwards": 1}


def test_a_run_that_fails_before_any_result_has_the_users_list():
    class Fails(ListsItsOwn):
        def training_step(self, batch, batch_idx):
            self.log("other", 1.0)
            return 1 / (1 - batch_idx) * self.weight

    logger = TensorBoardLogger("logs", default_hp_metric=False)
    with pytest.raises(ZeroDivisionError):
        toys.fit(toys.callback(), module=Fails(), logger=logger)
    assert tab() == ({"beta": 4}, {"mine": 0})


def test_the_writer_is_left_as_it_was():
    logger = TensorBoardLogger("logs")
    file_writer = logger.experiment._get_file_writer()
    before = dict(vars(file_writer))
    toys.fit(toys.callback(), toys.callback(prefix="other"), module=Tuned(), logger=logger)
    assert vars(file_writer) == before
