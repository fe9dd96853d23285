"""Word of long work: a notice before it starts, and a bar while anything waits for it."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

LONG_SECONDS = 30
SECONDS_BETWEEN_LINES = 30  # in a log file, where each update stays

_log = logging.getLogger("lightning_gmmmi")


class Progress:
    """One thread may advance it while another shows it."""

    def __init__(self, seconds: float = 0.0) -> None:
        self.seconds = seconds  # forecast
        self._lock = threading.Lock()
        self._phase, self._unit, self._done, self._total = "MI", "pair", 0, 0
        self._bar: Any = None
        self._new_bar: Callable[[], Any]

    @property
    def is_long(self) -> bool:
        return self.seconds > LONG_SECONDS

    def announce(self, what: str, remedy: str) -> None:
        if self.is_long:
            count, unit = next(
                (self.seconds / size, unit)
                for size, unit in ((3600, "hours"), (60, "minutes"), (1, "seconds"))
                if self.seconds >= 2 * size or size == 1
            )
            _log.warning(f"{what} will take about {count:.0f} {unit}. {remedy}")

    def start(self, phase: str, total: int, unit: str = "pair") -> None:
        with self._lock:
            self._phase, self._unit, self._done, self._total = phase, unit, 0, total
            if self._bar is not None:
                self._bar.close()
                self._bar = self._new_bar()  # the old one would keep its rate

    def advance(self, count: int) -> None:
        with self._lock:
            self._done += count
            if self._bar is not None:
                self._bar.update(count)

    @contextmanager
    def shown(self, wanted: bool | None = None, delay: float = LONG_SECONDS) -> Iterator[None]:
        """By default at once if the work is long, and else after `delay` seconds."""
        if wanted is False or sys.stderr is None:
            yield
            return
        in_notebook = "ipykernel" in sys.modules
        watched = in_notebook or sys.stderr.isatty()
        if in_notebook and "ipywidgets" in sys.modules:
            from tqdm.auto import tqdm
        else:
            from tqdm import tqdm
        wait = 0 if wanted or self.is_long else delay if watched else LONG_SECONDS
        due = time.monotonic() + wait

        def new_bar() -> Any:
            return tqdm(
                desc=self._phase,
                unit=self._unit,
                total=self._total,
                initial=self._done,
                delay=max(0, due - time.monotonic()),
                mininterval=0.1 if watched or wanted else SECONDS_BETWEEN_LINES,
                miniters=1,
                leave=False,
            )

        with self._lock:
            self._new_bar, self._bar = new_bar, new_bar()
        try:
            yield
        finally:
            with self._lock:
                self._bar.close()
                self._bar = None
