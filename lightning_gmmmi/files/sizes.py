"""The limit on size. It counts what a file holds once it is unpacked, before any of it is kept."""

import io
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from ..errors import InputError

NUMBER = 8  # bytes, as a table holds it
CHUNK, SAMPLED = 2**22, 2**14
ENOUGH_TO_PROJECT = 2**27  # bytes of text, so that a monotonous start alone refuses no file
CGROUP_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def usable_memory() -> int:
    """The machine's, or less under a container's limit or `ulimit -v`."""
    limits = [2**40]  # where the system does not say
    with suppress(ImportError):
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits += [
            resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)
        ]
    for path in CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def check_size(n_bytes: float) -> None:
    """Half of the memory is left for a copy of what was read."""
    if n_bytes > (limit := usable_memory() / 2):
        raise InputError(
            f"it would take {_gigabytes(n_bytes)} once unpacked, and the limit is half of this "
            f"process's memory, {_gigabytes(limit)}. Save fewer rows: some ten thousand are enough."
        )


def check_text_size(path: Path, unpack: Callable[[IO[bytes]], IO[bytes]]) -> None:
    """What has been unpacked so far is scaled up to the whole file."""
    size, n_text, n_held = path.stat().st_size, 0, 0.0
    with _Sipped(path, size) as packed, unpack(packed) as text:
        while chunk := text.read(CHUNK):
            sample = chunk[:SAMPLED]
            n_fields = sum(map(sample.count, (b",", b";", b"\t", b"|", b"\n")))
            n_fields = max(n_fields, len(sample.split()))
            n_text += len(chunk)
            n_held += len(chunk) * max(1, NUMBER * n_fields / len(sample))
            if text is packed:
                check_size(n_held * size / n_text)
                return
            check_size(n_held * size / packed.tell() if n_text >= ENOUGH_TO_PROJECT else n_held)


class _Sipped(io.FileIO):
    """It hands out a thousandth of itself at a time, so its position shows how much was used."""

    def __init__(self, path: Path, size: int) -> None:
        super().__init__(path)
        self._most = max(16, size // 1000)

    def read(self, size: Any = -1, /) -> bytes:
        return super().read(size if size < 0 or size == CHUNK else min(size, self._most))


def _gigabytes(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.{int(n_bytes < 1e10)}f} GB"
