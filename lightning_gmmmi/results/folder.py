"""The folder of results under a run's log folder, as it is read."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path

from ..errors import warn
from .archive import unpack_evaluation
from .container import DamagedFileError, check_version, unpack_context
from .context import EvaluationContext
from .evaluation import Evaluation
from .history import History

PENDING, SUPERSEDED = "pending", "superseded"
RUN_INFO, RUN_INFO_VERSION = "run.json", 1

_RESULT_NAME = re.compile(r"(?P<token>[0-9a-f]{16})-step(?P<step>\d+)\.npz")


@dataclass(frozen=True)
class RunInfo:
    """What a folder's `run.json` says. An empty `started` says that nothing was trained there."""

    run: str  # the same in each folder in which a run is resumed
    started: str = ""  # the token of the moment when training last started there
    finished: bool = False
    curves: Sequence[Sequence[str]] = ()  # of pairs: the kind, both names, and since which token


class ResultsFolder:
    """A file is named by its step and a token, which orders it and by which checkpoints know it."""

    def __init__(self, path: Path) -> None:
        self._path = path

    @property
    def path(self) -> Path:
        return self._path

    def steps(self) -> dict[str, int]:
        """Of each result, by its token, in order."""
        names = (_RESULT_NAME.fullmatch(path.name) for path in self.path.glob("*.npz"))
        return dict(sorted((name["token"], int(name["step"])) for name in names if name))

    def result_path(self, token: str, step: int) -> Path:
        return self.path / f"{token}-step{step}.npz"

    def files(self) -> list[Path]:
        return [self.result_path(*each) for each in self.steps().items()]

    def pending(self) -> list[str]:
        """The tokens of the evaluations that were begun, and are not yet logged."""
        return sorted(path.stem for path in (self.path / PENDING).glob("[0-9a-f]*.npz"))

    def contexts(self) -> dict[str, EvaluationContext]:
        """Of each result that can be read, by its token."""
        found = {}
        for token, step in self.steps().items():
            with suppress(OSError, DamagedFileError):
                path = self.result_path(token, step)
                found[token] = unpack_context(path, str(path))
        return found

    def info(self) -> RunInfo | None:
        """None if no run has it. Without a `run.json`, a run goes by its first token."""
        try:
            stored = json.loads((path := self.path / RUN_INFO).read_bytes())
            check_version(stored["format_version"], RUN_INFO_VERSION, str(path))
            return RunInfo(**{field.name: stored[field.name] for field in fields(RunInfo)})
        except (OSError, KeyError, TypeError, json.JSONDecodeError, UnicodeDecodeError):
            first = min([*self.steps(), *self.pending()], default=None)
            return None if first is None else RunInfo(first, finished=True)

    def read(self) -> Iterator[Evaluation]:
        for path in self.files():
            try:
                yield unpack_evaluation(path.read_bytes(), str(path))
            except DamagedFileError as error:
                warn(f"{error} It is left out of the history.")

    def is_continued_in(self, other: "ResultsFolder") -> bool:
        """Whether a resumed run went on there. Two that both went on to their end are two runs."""
        own, later = self.info(), other.info()
        if own is None or later is None or own.run != later.run:
            return False
        tokens, others = self.steps(), other.steps()
        newest = max([own.started, *tokens])
        if not own.finished and newest < later.started:
            return True
        training = {token for token, each in self.contexts().items() if each.stage == "fit"}
        return newest < max([later.started, *others]) and training <= others.keys()


def load_history(log_dir: str | os.PathLike[str], *, prefix: str = "mi") -> History:
    """Read a run's stored results.

    Args:
        log_dir: The run's log folder, or any folder above it that holds only one run. Of a
            run that was resumed in another folder, it reads the last.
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
    return History(ResultsFolder(_results_path(Path(log_dir).expanduser(), prefix)).read())


def prefixes_in(log_dir: Path) -> list[str]:
    """The names of the folders of results in or under this one."""
    return sorted({folder.path.name for folder in _folders_in(log_dir)})


def _folders_in(log_dir: Path) -> list[ResultsFolder]:
    """Those with results, but for what a later run has set aside."""
    files = (path for path in log_dir.rglob("*.npz") if _RESULT_NAME.fullmatch(path.name))
    paths = {path.parent for path in files if SUPERSEDED not in path.relative_to(log_dir).parts}
    return [ResultsFolder(path) for path in sorted(paths)]


def run_folders(log_dir: Path, prefix: str) -> list[ResultsFolder]:
    """Of each run in or under this folder. One that was resumed elsewhere has only its last."""
    if (own := ResultsFolder(log_dir)).files():
        return [own]
    folders = [folder for folder in _folders_in(log_dir) if folder.path.name == prefix]
    return [each for each in folders if not any(map(each.is_continued_in, folders))]


def _results_path(log_dir: Path, prefix: str) -> Path:
    if (log_dir / prefix).is_dir():
        return log_dir / prefix
    runs = [each.path for each in run_folders(log_dir, prefix)]
    if len(runs) == 1:
        return runs[0]
    if runs:
        listed = ", ".join(str(run.parent) for run in runs)
        raise FileNotFoundError(
            f"{log_dir} holds several runs. Name one of them: {listed}. "
            "To compare them, call compare_runs."
        )
    raise FileNotFoundError(
        f"No results under {log_dir}. Expected a run's log folder, such as "
        f"lightning_logs/version_0, with a {prefix}/ folder in it."
    )
