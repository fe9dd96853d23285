"""A matrix, or scores, as a CSV file to take away."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .estimate import Estimate, MIEstimate
from .folder import write_atomically
from .mi_matrix import MIMatrix


def write_csv(matrix: MIMatrix, path: Path) -> None:
    _write(matrix.to_frame(), 2, path)


def write_joint_csv(joint: Mapping[str, MIEstimate], path: Path) -> None:
    from pandas import DataFrame

    rows = [
        (name, each.mean, each.std, *each.interval(), each.n_used, " ".join(each.flags))
        for name, each in joint.items()
    ]
    columns = ["factor", "mean", "std", "low", "high", "n_used", "flags"]
    _write(DataFrame(rows, columns=columns), 1, path)


def _write(frame: Any, n_names: int, path: Path) -> None:
    for column in frame.columns[:n_names]:
        frame[column] = [_inert(name) for name in frame[column]]
    text = frame.to_csv(index=False, float_format="%.6g")
    # Spreadsheets read UTF-8 only after a byte-order mark, which ASCII can do without.
    write_atomically(path, text.encode("ascii" if text.isascii() else "utf-8-sig"))


def write_scores_csv(scores: Mapping[str, Estimate], path: Path) -> None:
    rows = [
        ",".join([name, *(f"{value:.6g}" for value in (score.mean, score.std, *score.interval()))])
        for name, score in scores.items()
    ]
    write_atomically(path, "\n".join(["score,mean,std,low,high", *rows, ""]).encode())


def _inert(name: str) -> str:
    """A leading apostrophe keeps a spreadsheet from taking the name for a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
