"""The time limit and Ctrl-C, which both end a search with what it has."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Clock:
    """Started when it is made."""

    def __init__(self, limit: float = math.inf, within: "Clock | None" = None) -> None:
        self._start = time.monotonic()
        self._within = within
        self.limit = limit
        self.interrupted = False

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def left(self) -> float:
        if self.interrupted or (self._within is not None and self._within.stopped):
            return 0.0
        return max(self.limit - self.elapsed, 0.0)

    @property
    def stopped(self) -> bool:
        return self.left == 0

    @contextmanager
    def stopping_on_interrupt(self) -> Iterator[None]:
        """Let the first Ctrl-C stop the clock. A second one raises as usual."""
        ours = threading.current_thread() is threading.main_thread()
        if not ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def stop(*_: object) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
