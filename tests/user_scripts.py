"""Code that runs as a user's script, with no __main__ guard, in a process of its own.

Importing Lightning takes most of a short script's time, so a script is forked from a server that
has it loaded. One that is about its imports, or its launcher, needs `run_fresh`.
"""

import gc
import multiprocessing
import os
import runpy
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

TESTS = Path(__file__).resolve().parent
MOST_SECONDS = 150
GLOO_ON_LOOPBACK = {
    "MASTER_ADDR": "127.0.0.1",
    "GLOO_SOCKET_IFNAME": "lo" if sys.platform == "linux" else "lo0",
}

SERVER = multiprocessing.get_context("forkserver")
SERVER.set_forkserver_preload(
    [
        "lightning_gmmmi.callback.callback",
        "lightning_gmmmi.drawing.heatmap",
        "lightning_gmmmi.tracking.loop_tracker",
        "tensorboard.backend.event_processing.event_accumulator",
        "torch._dynamo",
        "torch.utils.tensorboard",
    ]
)


def _as_main(script, log, environment):
    gc.freeze()  # or each full collection would go through, and copy, all that the server loaded
    os.setsid()
    os.environ.update(environment)
    sys.argv[:] = [script]
    with Path(log).open("a") as file:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(file.fileno(), stream.fileno())
    runpy.run_path(script, run_name="__main__")


class Script:
    """It starts at once. Leaving the block kills it, with whatever it has started."""

    def __init__(self, code, **environment):
        _, script = tempfile.mkstemp(".py", "script_", Path.cwd())
        Path(script).write_text(code)
        self._log = Path(script).with_suffix(".log")
        self._log.touch()
        arguments = script, self._log, {**os.environ, **environment}
        self._process = SERVER.Process(target=_as_main, args=arguments)
        self._process.start()
        self.pid = self._process.pid

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        if self._process.is_alive():  # once it has ended, its number may be another's
            with suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)

    @property
    def output(self):
        return self._log.read_text()

    def wait_for(self, text):
        deadline = time.monotonic() + MOST_SECONDS
        while self._process.is_alive() and time.monotonic() < deadline and text not in self.output:
            time.sleep(0.02)
        assert text in self.output, self.output

    def wait(self):
        """Gives the exit code."""
        deadline = time.monotonic() + MOST_SECONDS
        while self._process.is_alive() and time.monotonic() < deadline:
            time.sleep(0.02)
        assert self._process.exitcode is not None, f"It hangs:\n{self.output}"
        return self._process.exitcode


def run(code, succeeds=True, **environment):
    with Script(code, **environment) as script:
        assert (script.wait() == 0) == succeeds, script.output
        return script.output


def run_on_two_ranks(code, succeeds=True):
    """With the environment that torchrun gives each. Gives what both have printed."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = str(server.getsockname()[1])
    shared = {**GLOO_ON_LOOPBACK, "MASTER_PORT": port, "GROUP_RANK": "0"}
    shared |= {"WORLD_SIZE": "2", "LOCAL_WORLD_SIZE": "2"}
    with (
        Script(code, RANK="0", LOCAL_RANK="0", **shared) as first,
        Script(code, RANK="1", LOCAL_RANK="1", **shared) as second,
    ):
        codes = first.wait(), second.wait()
        output = first.output + second.output
    assert [each == 0 for each in codes] == [succeeds] * 2, output
    return output


def start_fresh(code, **environment):
    Path("script.py").write_text(code)
    return subprocess.Popen(
        [sys.executable, "script.py"],
        env={**os.environ, "PYTHONPATH": str(TESTS), **environment},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def run_fresh(code, **environment):
    process = start_fresh(code, **environment)
    try:
        output, _ = process.communicate(timeout=MOST_SECONDS)
    finally:
        process.kill()
    assert process.returncode == 0, output
    return output
