"""The first thing that a worker process runs. It imports nothing heavy, so it acts at once."""

import atexit
import os
import signal
import sys
import threading
import time

from loky import process_executor

NO_LEAK = 2**31  # bytes; a wide matrix grows a worker by more than loky would allow


def start_worker(parent: int) -> None:
    # Ctrl-C and a scheduler's SIGTERM reach every process, and are the parent's to handle.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    process_executor._MAX_MEMORY_LEAK_SIZE = NO_LEAK
    atexit.register(os._exit, 0)  # the parent waits at its own exit, and torch is slow to unload
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    """A parent that is killed cannot stop its workers, so they watch for its end."""
    if sys.platform == "win32":  # which tells no orphan its new parent
        import _winapi

        handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
        _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.25)
    os._exit(1)
