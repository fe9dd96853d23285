"""The folder of results under a run's log folder."""

import os
import re
import time
from collections.abc import Collection, Iterator
from pathlib import Path

from ..errors import warn
from .archive import unpack_evaluation
from .atomic_files import write_atomically
from .container import DamagedFileError
from .evaluation import Evaluation
from .history import History

_RESULT_NAME = re.compile(r"(?P<token>[0-9a-f]{16})-step(?P<step>\d+)\.npz")


def next_token(previous: str | None) -> str:
    """The time, which keeps runs apart; but later than `previous`, whatever the clock says."""
    return f"{max(time.time_ns(), int(previous or '0', 16) + 1):016x}"


class ResultsFolder:
    """A file is named by its step and a token, which orders it and by which checkpoints know it."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def _names(self) -> list[re.Match[str]]:
        found = (_RESULT_NAME.fullmatch(path.name) for path in self.path.glob("*.npz"))
        return sorted(filter(None, found), key=lambda name: name["token"])

    def files(self) -> list[Path]:
        return [self.path / name.string for name in self._names()]

    def read(self) -> Iterator[tuple[str, Evaluation]]:
        """Each result, with its token."""
        for name in self._names():
            packed = (path := self.path / name.string).read_bytes()
            try:
                yield name["token"], unpack_evaluation(packed, str(path))
            except DamagedFileError as error:
                warn(f"{error} It is left out of the history.")

    def tokens(self) -> set[str]:
        return {name["token"] for name in self._names()}

    def add(self, token: str, step: int, data: bytes) -> None:
        if not (path := self.path / f"{token}-step{step}.npz").exists():
            write_atomically(path, data)

    def find(self, token: str) -> Path | None:
        return next(self.path.rglob(f"{token}-step*.npz"), None)

    def snapshot_path(self, token: str) -> Path:
        return self.path / "pending" / f"{token}.npz"

    def pending(self) -> list[Path]:
        return sorted((self.path / "pending").glob("[0-9a-f]*.npz"))

    def set_aside(self, after_step: int, except_for: Collection[str]) -> None:
        """Results of an abandoned future leave the history, but are not deleted."""
        for name in self._names():
            # The step can stand still, but tokens never do.
            is_later = int(name["step"]) > after_step or name["token"] > max(
                except_for, default="g"
            )
            if is_later and name["token"] not in except_for:
                (self.path / "superseded").mkdir(exist_ok=True)
                (self.path / name.string).replace(self.path / "superseded" / name.string)


def load_history(log_dir: str | os.PathLike[str], *, prefix: str = "mi") -> History:
    """Read a run's stored results.

    Args:
        log_dir: The run's log folder, or any folder above it that holds only one run.
        prefix: That of the callback or tracker.

    Returns:
        The evaluations, oldest first.

    Example:
        >>> with LatentMITracker("runs/a", n_workers=0) as tracker:
        ...     tracker.update(np.random.default_rng(0).normal(size=(200, 2)))
        ...     tracker.evaluate(step=7)
        >>> [evaluation.step for evaluation in load_history("runs")]
        [7]
    """
    folder = ResultsFolder(_results_path(Path(log_dir).expanduser(), prefix))
    return History(evaluation for _, evaluation in folder.read())


def prefixes_in(log_dir: Path) -> list[str]:
    """The names of the folders of results in or under this one."""
    files = (path for path in log_dir.rglob("*.npz") if _RESULT_NAME.fullmatch(path.name))
    return sorted({path.parent.name for path in files} - {"superseded"})


def _results_path(log_dir: Path, prefix: str) -> Path:
    if (log_dir / prefix).is_dir():
        return log_dir / prefix
    if ResultsFolder(log_dir).files():
        return log_dir
    runs = sorted(path for path in log_dir.rglob(prefix) if ResultsFolder(path).files())
    if len(runs) == 1:
        return runs[0]
    if runs:
        listed = ", ".join(str(run.parent) for run in runs)
        raise FileNotFoundError(f"{log_dir} holds several runs. Name one of them: {listed}.")
    raise FileNotFoundError(
        f"No results under {log_dir}. Expected a run's log folder, such as "
        f"lightning_logs/version_0, with a {prefix}/ folder in it."
    )
