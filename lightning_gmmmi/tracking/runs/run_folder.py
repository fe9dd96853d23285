"""A run's folder of results, as it is written. docs/storage.md says what lies in it."""

import json
import os
import time
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from itertools import count
from pathlib import Path

from ...results.atomic_files import PARTIAL_FILES, write_atomically
from ...results.folder import (
    PENDING,
    RUN_INFO,
    RUN_INFO_VERSION,
    SUPERSEDED,
    ResultsFolder,
    RunInfo,
)
from .log_folder import LogFolder

ANY_TOKEN = "[0-9a-f]" * 16  # as a glob pattern


def next_token(previous: str | None = None) -> str:
    """The time, which keeps runs apart; but later than `previous`, whatever the clock says."""
    return f"{max(time.time_ns(), int(previous or '0', 16) + 1):016x}"


class RunFolder(ResultsFolder):
    """If a later run takes its place, it follows its own results to where they were set aside."""

    def __init__(self, path: Path, run: str) -> None:
        super().__init__(path)
        self.place, self.run = path, run
        self._aside = path / SUPERSEDED / run / path.name

    @property
    def path(self) -> Path:
        return self._aside if self._aside.is_dir() else self.place

    def rows_path(self, token: str) -> Path:
        return self.path / PENDING / f"{token}.npz"

    def receipt_path(self, token: str) -> Path:
        return self.path / PENDING / f"{token}.json"

    def find(self, token: str, step: int) -> Path | None:
        """A result that is whole, even if it was superseded."""
        path = self.result_path(token, step)
        if zipfile.is_zipfile(path):
            return path
        path = self.place / SUPERSEDED / path.name
        return path if zipfile.is_zipfile(path) else None

    def add(self, token: str, step: int, result: bytes | Path) -> None:
        """A file is copied only if it cannot be linked."""
        if (path := self.result_path(token, step)) == result:
            return
        if isinstance(result, Path):
            if self.link(token, step, result):
                return
            result = result.read_bytes()
        write_atomically(path, result)

    def link(self, token: str, step: int, source: Path) -> bool:
        """Add a result by a hard link, which takes no time and no room. Gives whether it could."""
        try:
            os.link(source, self.result_path(token, step))
        except OSError:
            return False
        return True

    def drop_pending(self, token: str) -> None:
        for path in filter(Path.exists, (self.rows_path(token), self.receipt_path(token))):
            path.unlink(missing_ok=True)

    def drop_half_written(self) -> None:
        """What a killed run has left."""
        for folder in (self.path, self.path / PENDING):
            for path in folder.glob(PARTIAL_FILES):
                path.unlink(missing_ok=True)
        for receipt in (self.path / PENDING).glob(f"{ANY_TOKEN}.json"):
            if not self.rows_path(receipt.stem).exists():
                receipt.unlink(missing_ok=True)

    def supersede(self, token: str, step: int) -> None:
        """The result leaves the history, but is not deleted."""
        path = self.result_path(token, step)
        _move(path, self.place / SUPERSEDED / path.name)

    def describe(self, info: RunInfo) -> None:
        text = json.dumps({"format_version": RUN_INFO_VERSION, **asdict(info)})
        write_atomically(self.path / RUN_INFO, text.encode())

    def set_aside(self) -> None:
        _move_run(self.place, self._aside)

    def take_back(self) -> None:
        if self._aside.is_dir():
            _move_run(self._aside, self.place)
            for emptied in (self._aside / PENDING, self._aside):
                with suppress(FileNotFoundError):
                    emptied.rmdir()


def folder_for(log_folder: LogFolder, prefix: str, run: str, trains: bool) -> RunFolder:
    """Two runs never share one. What only validates or tests may be another run's guest."""
    if log_folder.is_made_up:
        return next(_free_folders(log_folder, prefix, run))
    folder = RunFolder(log_folder.path / prefix, run)
    if (info := ResultsFolder(folder.place).info()) and info.run != run:
        others = RunFolder(folder.place, info.run)
        if not trains:
            return others
        others.set_aside()
    folder.take_back()
    return folder


def latest_folder(log_folder: LogFolder, prefix: str) -> RunFolder | None:
    """That of the last run that was meant to go there."""
    latest = None
    for path in _names(log_folder, prefix):
        if (info := ResultsFolder(path).info()) is None:
            break
        latest = RunFolder(path, info.run)
    return latest


def _names(log_folder: LogFolder, prefix: str) -> Iterator[Path]:
    yield log_folder.path / prefix
    for number in count(2) if log_folder.is_made_up else ():
        yield log_folder.path.with_name(f"{log_folder.path.name}_{number}") / prefix


def _free_folders(log_folder: LogFolder, prefix: str, run: str) -> Iterator[RunFolder]:
    for path in _names(log_folder, prefix):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            path.mkdir()  # of two runs that start at once, only one succeeds
        except FileExistsError:
            if (info := ResultsFolder(path).info()) is None or info.run != run:
                continue
        yield RunFolder(path, run)


def _move_run(source: Path, target: Path) -> None:
    """Only our own files: the folder may hold the user's too."""
    pending = (source / PENDING).glob(f"{ANY_TOKEN}.*")
    for path in [*pending, *ResultsFolder(source).files(), source / RUN_INFO]:
        _move(path, target / path.relative_to(source))


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with suppress(FileNotFoundError):
        source.replace(target)
        source.unlink()  # renaming does nothing if both are links to one file
