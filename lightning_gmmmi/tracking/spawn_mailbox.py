"""ddp_spawn trains a pickled copy of the callback. This brings the copy's results back."""

import shutil
import tempfile
import weakref
from pathlib import Path
from typing import Any

import torch


class SpawnMailbox:
    """A private folder, which lives as long as the original of this object."""

    def __init__(self) -> None:
        self._file = Path(tempfile.mkdtemp(prefix="lightning-gmmmi-")) / "state.pt"
        weakref.finalize(self, shutil.rmtree, self._file.parent, ignore_errors=True)

    def send(self, state: dict[str, Any]) -> None:
        torch.save(state, self._file)

    def receive(self) -> dict[str, Any] | None:
        if not self._file.exists():
            return None
        state: dict[str, Any] = torch.load(self._file, weights_only=True)
        self._file.unlink()
        return state
