"""Where a run's results are meant to go."""

import secrets
import time
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import warn
from ..logs.loggers import is_a


class LogFolder(NamedTuple):
    path: Path
    # Where neither the user nor the logger names it, another run may be given the same name.
    is_made_up: bool = False


def folder_of_logger(logger: Any, default_root: str) -> LogFolder:
    """The run's own folder, which is where ModelCheckpoint puts its checkpoints by default."""
    if logger is None:
        return LogFolder(local_folder(default_root))
    if is_a(logger, "TensorBoardLogger", "CSVLogger", "WriterLogger"):
        return LogFolder(local_folder(str(logger.log_dir)))
    version, root = _version(logger), getattr(logger, "save_dir", None) or default_root
    return LogFolder(local_folder(f"{root}/{logger.name}/{version}"), is_made_up=True)


def _version(logger: Any) -> str:
    """Some loggers have none until their experiment starts, and some never do."""
    if logger.version in (None, ""):
        getattr(logger, "experiment", None)
    if (version := logger.version) in (None, ""):
        made_up = f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{secrets.token_hex(3)}"
        version = vars(logger).setdefault("_mi_version", made_up)
    return version if isinstance(version, str) else f"version_{version}"


def local_folder(location: str) -> Path:
    _, remote, path = location.removeprefix("file://").rpartition("://")
    folder = Path("lightning_logs", path.lstrip("/")) if remote else Path(path).expanduser()
    if remote:
        warn(f"The log folder is remote, so MI results are kept in {folder}.")
    return folder.absolute()
