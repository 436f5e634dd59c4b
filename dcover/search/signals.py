"""Turn Ctrl-C and SIGTERM into a request to stop, so that a run ends with a result."""

import signal
import threading
import time
from types import FrameType
from typing import Any

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)

#: A launcher may deliver one Ctrl-C twice. Only a later one means that the user will not wait.
_ECHO_SECONDS = 1.0


class Interruption:
    """Inside this context, `requested()` tells whether a signal has come."""

    def __init__(self) -> None:
        self._since: float | None = None
        self._previous: dict[int, Any] = {}

    def requested(self) -> bool:
        return self._since is not None

    def __enter__(self) -> "Interruption":
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                # None stands for a handler set outside Python, which could not be put back.
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._previous[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self._since is None:
            self._since = time.monotonic()
        elif number == signal.SIGINT and time.monotonic() - self._since > _ECHO_SECONDS:
            raise KeyboardInterrupt
        previous = self._previous[number]
        if callable(previous) and previous is not signal.default_int_handler:
            previous(number, frame)
