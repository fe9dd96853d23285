"""Our scores as columns of TensorBoard's HParams tab, after the user's own.

The tab has the metrics that a run's first experiment summary lists, and ignores any later one.
Lightning or the user writes that before our keys are known. So it is held back on its way to the
file, and our keys are added. Meanwhile the tab lists every scalar, as it does with no such summary.
"""

from collections.abc import Iterable
from itertools import islice
from typing import Any

from tensorboard.plugins.hparams import api_pb2, metadata, plugin_data_pb2

from ...results.hyperparameters import flattened
from .loggers import start_of_tags

MOST_COLUMNS = 40  # for each prefix


class _Interceptor:
    """It stands in for `add_summary` of a `SummaryWriter`'s file writer."""

    def __init__(self, writer: Any) -> None:
        self._writer, self._file_writer = writer, writer._get_file_writer()
        self._add_summary = self._file_writer.add_summary
        self._file_writer.add_summary = self
        self._held: list[tuple[Any, tuple[Any, ...], dict[str, Any]]] = []
        self.tags: dict[str, list[str] | None] = {}  # by prefix; None until they are known
        self.has_experiment = False

    def __call__(self, summary: Any, *arguments: Any, **named: Any) -> None:
        if any(value.tag == metadata.EXPERIMENT_TAG for value in getattr(summary, "value", ())):
            self.has_experiment = True
            self._held.append((summary, arguments, named))
            self.write_if_complete()
        else:
            self._add_summary(summary, *arguments, **named)

    def write_if_complete(self) -> None:
        if None not in self.tags.values():
            self._write()

    def remove(self) -> None:
        del self._file_writer.add_summary
        self._write()

    def _write(self) -> None:
        held, self._held = self._held, []
        tags = [tag for own in self.tags.values() for tag in own or ()]
        for summary, arguments, named in held:
            current = self._writer._get_file_writer()  # another, if the user has closed the first
            type(current).add_summary(current, _with_metrics(summary, tags), *arguments, **named)


# Callbacks that share a writer share this.
_interceptors: dict[Any, _Interceptor] = {}


def expect_metrics(logger: Any, prefix: str) -> None:
    if (writer := logger.experiment) not in _interceptors:
        _interceptors[writer] = _Interceptor(writer)
    _interceptors[writer].tags[prefix] = None


def list_metrics(logger: Any, prefix: str, keys: Iterable[str]) -> None:
    """Those of the first evaluation count."""
    interceptor = _interceptors.get(logger.experiment)
    if interceptor is None or interceptor.tags.get(prefix) is not None:
        return
    interceptor.tags[prefix] = [start_of_tags(logger) + key for key in islice(keys, MOST_COLUMNS)]
    interceptor.write_if_complete()
    if not interceptor.has_experiment and getattr(logger, "hparams", None):
        interceptor(_session_start(logger))


def release(logger: Any) -> None:
    """Write what is still held, and leave the writer as it was."""
    if interceptor := _interceptors.pop(logger.experiment, None):
        interceptor.remove()


def _with_metrics(summary: Any, tags: list[str]) -> Any:
    for value in summary.value:
        if value.tag == metadata.EXPERIMENT_TAG:
            data = plugin_data_pb2.HParamsPluginData.FromString(value.metadata.plugin_data.content)
            listed = {each.name.tag for each in data.experiment.metric_infos}
            added = [api_pb2.MetricInfo(name={"tag": tag}) for tag in tags if tag not in listed]
            data.experiment.metric_infos.extend(added)
            value.metadata.plugin_data.content = data.SerializeToString()
    return summary


def _session_start(logger: Any) -> Any:
    """The run's hyperparameters, which Lightning leaves out with `default_hp_metric=False`.

    It comes with no experiment summary, so that one which the user writes later still counts.
    """
    from torch.utils.tensorboard.summary import hparams

    values = {
        name: value if isinstance(value, int | float | str) else str(value)
        for name, value in flattened(logger.hparams, "/").items()
    }
    return hparams(values, {})[1]
