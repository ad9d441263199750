"""Ctrl-C and SIGTERM, and the exit codes that follow from them."""

import signal
from typing import Any

from ..result import CONCLUSIVE, Result, Status

_HANDLED = (signal.SIGINT, signal.SIGTERM)


class Signals:
    """After `defer`, the first Ctrl-C or SIGTERM lets the iteration and the writing finish. Any other stops at once."""

    def __init__(self) -> None:
        self.received: int | None = None
        self.patient = False

    def __enter__(self) -> "Signals":
        self.previous = [signal.signal(number, self._handle) for number in _HANDLED]
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in zip(_HANDLED, self.previous):
            signal.signal(number, handler)

    def _handle(self, number: int, frame: Any) -> None:
        repeated = self.received is not None
        self.received = number
        if repeated or not self.patient:
            raise KeyboardInterrupt

    def defer(self) -> None:
        self.patient = True

    def leave_to_leader(self) -> None:
        """Let a rank other than 0 ignore the signals.

        If it died, the launcher would end rank 0 while that is writing.
        """
        self.defer()
        self.previous = [signal.SIG_IGN] * len(_HANDLED)

    def stopping(self) -> bool:
        return self.received is not None

    @property
    def exit_code(self) -> int:
        return 128 + (self.received or signal.SIGINT)

    def exit_code_for(self, result: Result) -> int:
        return 0 if result.status in CONCLUSIVE else self.exit_code if result.status == Status.INTERRUPTED else 1
