"""The first thing that a worker process runs. It imports nothing heavy, so it acts at once."""

import os
import signal
import threading
import time


def start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    """A parent that is killed cannot stop its workers, but they then get a new parent."""
    if os.name == "posix":
        while os.getppid() == parent:
            time.sleep(0.25)
        os._exit(1)
