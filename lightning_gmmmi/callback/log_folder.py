"""Where a run's results go."""

from pathlib import Path
from typing import Any

from ..errors import warn
from ..results.folder import ResultsFolder
from ..tracking.loggers import is_a


def results_folder(trainer: Any, prefix: str) -> ResultsFolder:
    _, remote, location = _log_folder(trainer).removeprefix("file://").rpartition("://")
    path = Path("lightning_logs", location.lstrip("/")) if remote else Path(location)
    if remote:
        warn(f"The log folder is remote, so MI results are kept in {path}.")
    return ResultsFolder(path.absolute() / prefix)


def _log_folder(trainer: Any) -> str:
    """The run's own folder, which is where ModelCheckpoint puts its checkpoints by default."""
    logger = trainer.logger
    if logger is None:
        return str(trainer.default_root_dir)
    if is_a(logger, "TensorBoardLogger", "CSVLogger"):
        return str(logger.log_dir)
    version = logger.version if isinstance(logger.version, str) else f"version_{logger.version}"
    return f"{logger.save_dir or trainer.default_root_dir}/{logger.name}/{version}"
