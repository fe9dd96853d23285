"""ddp_spawn and ddp_fork train a copy of the callback. This brings the copy's results back."""

import os
import shutil
import tempfile
import uuid
import weakref
from pathlib import Path
from typing import Any

import torch


class SpawnMailbox:
    """A private folder, named before any copy is made, and created only if one sends."""

    def __init__(self) -> None:
        self._folder = Path(tempfile.gettempdir(), f"lightning-gmmmi-{uuid.uuid4().hex}")
        self._sender: int | None = None
        weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)

    def __deepcopy__(self, memo: Any) -> "SpawnMailbox":
        return SpawnMailbox()

    def send(self, state: dict[str, Any]) -> None:
        self._sender = os.getpid()
        self._folder.mkdir(0o700, exist_ok=True)
        torch.save(state, self._folder / "state.pt")

    def receive(self) -> dict[str, Any] | None:
        if self._sender == os.getpid() or not (file := self._folder / "state.pt").exists():
            return None
        state: dict[str, Any] = torch.load(file, weights_only=True)
        file.unlink()
        return state
