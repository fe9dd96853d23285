"""A run's curves, as each of TensorBoard's two readers shows them: steps and values, by tag.

They differ in which points they drop when a run goes back.
"""

import subprocess
import tempfile
from pathlib import Path

import grpc
import pytest
import tensorboard_data_server
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator
from tensorboard.context import RequestContext
from tensorboard.data import grpc_provider
from tensorboard.summary.writer import event_file_writer
from tensorboard.util.tensor_util import make_ndarray

# Files of one second and process are read by name, so a file numbered 100 would come before 99.
event_file_writer._global_uid = event_file_writer.AtomicCounter(1_000_000)


def curves(log_dir):
    """By the reader in Python."""
    reader = EventAccumulator(str(log_dir), {"tensors": 0}).Reload()
    return {
        tag: [(each.step, float(make_ndarray(each.tensor_proto))) for each in reader.Tensors(tag)]
        for tag in reader.PluginTagToContent("scalars")
    }


def served_curves(log_dir):
    """By the data server, which is the default where there is one."""
    if (binary := tensorboard_data_server.server_binary()) is None:
        pytest.skip("TensorBoard has no data server for this platform")
    _, port_file = tempfile.mkstemp(dir=Path.cwd())
    command = [binary, f"--logdir={log_dir}", "--host=127.0.0.1", "--port=0", "--reload=once"]
    command += [f"--port-file={port_file}", "--die-after-stdin", "--verbose"]
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "stdout": subprocess.DEVNULL}
    with subprocess.Popen(command, text=True, **pipes) as server:
        assert any("Finished load cycle" in line for line in server.stderr)
        address = f"127.0.0.1:{Path(port_file).read_text().strip()}"
        with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
            provider = grpc_provider.GrpcDataProvider(address, grpc_provider.make_stub(channel))
            runs = provider.read_scalars(
                RequestContext(), experiment_id="", plugin_name="scalars", downsample=1000
            )
    return {tag: [(each.step, each.value) for each in own] for tag, own in runs["."].items()}
