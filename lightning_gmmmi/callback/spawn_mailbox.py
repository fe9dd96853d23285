"""ddp_spawn and ddp_fork train a copy of the callback. This brings the copy's results back."""

import os
import pickle
import shutil
import tempfile
import uuid
import weakref
from pathlib import Path
from typing import Any

from ..errors import warn
from ..results.atomic_files import write_atomically


class SpawnMailbox:
    """A private folder, named before any copy is made, and created only if one sends."""

    def __init__(self) -> None:
        self._folder = Path(tempfile.gettempdir(), f"lightning-gmmmi-{uuid.uuid4().hex}")
        self._sender: int | None = None
        weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)

    def __deepcopy__(self, memo: Any) -> "SpawnMailbox":
        return SpawnMailbox()

    def send(self, message: Any) -> None:
        self._sender = os.getpid()
        try:
            self._folder.mkdir(0o700, exist_ok=True)
            write_atomically(self._folder / "message", pickle.dumps(message))
        except OSError as error:
            warn(
                f"The MI history could not be passed to the parent process ({error}). Read it with "
                "load_history, or set TMPDIR to a folder with room."
            )

    def receive(self) -> Any:
        """None if nothing has come."""
        if self._sender == os.getpid() or not (file := self._folder / "message").exists():
            return None
        message = pickle.loads(file.read_bytes())
        file.unlink()
        return message
