"""What tracing and checking have cost in calls of the user's functions."""

import contextlib
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

from dcover.expression.tracing.errors import Untraceable

#: A tiny time limit should still give a proved bound for a quick function.
_LEAST_ALLOWANCE = 2.0


@dataclass
class Tally:
    time_limit: float = math.inf
    calls: int = 0
    seconds: float = 0.0

    @contextlib.contextmanager
    def call(self) -> Iterator[None]:
        """Wraps one call, on symbols or on numbers."""
        if self.seconds > max(self.time_limit, _LEAST_ALLOWANCE):
            raise Untraceable(
                "tracing and checking the function, which takes about eight calls, would overrun "
                "time_limit. To get a proof, allow more time."
            )
        start = time.monotonic()
        try:
            yield
        finally:
            self.calls += 1
            self.seconds += time.monotonic() - start
