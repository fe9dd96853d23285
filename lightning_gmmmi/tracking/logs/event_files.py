"""What a TensorBoard run already shows, as its event files tell it."""

import struct
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from google.protobuf.message import DecodeError
from tensorboard.compat.proto.event_pb2 import Event, SessionLog

# A record is its length, a checksum of that, the event, and a checksum of that.
HEAD, CHECKSUM_BYTES = struct.Struct("<QI"), 4


def file_sizes(writer: Any) -> dict[str, int]:
    """Of the run's event files, with all that the writer has been given so far."""
    writer.flush()
    folder = Path(writer._get_file_writer().get_logdir()).absolute()
    return {str(path): path.stat().st_size for path in folder.glob("events.out.tfevents.*")}


def tags_since(sizes: Mapping[str, int], step: int) -> set[str]:
    """Those that got a value at this step since the files had these sizes."""
    events = (event for path, size in sizes.items() for event in _events(Path(path), size))
    return {value.tag for event in events if event.step == step for value in event.summary.value}


def _events(path: Path, start: int) -> Iterator[Any]:
    with suppress(OSError, DecodeError), path.open("rb") as file:
        file.seek(start)
        end = path.stat().st_size
        while len(head := file.read(HEAD.size)) == HEAD.size:
            length, _ = HEAD.unpack(head)
            if file.tell() + length + CHECKSUM_BYTES > end:
                return
            yield Event.FromString(file.read(length + CHECKSUM_BYTES)[:length])


def mark_restart(writer: Any, step: int) -> None:
    """Tell readers that points from this step on are void, as a writer's `purge_step` does."""
    start = Event(step=step, session_log={"status": SessionLog.START})
    for _ in range(2):  # one reader takes the first that it meets for the start of the run
        writer._get_file_writer().add_event(start)
    writer.flush()
