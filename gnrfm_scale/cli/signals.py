"""Ctrl-C and SIGTERM: both unwind the job, so that it releases what it holds."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_RETRY_SECONDS = 0.05


class Stopped(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        super().__init__(f"Stopped by {signal.Signals(number).name}.")
        self.exit_code = 128 + number


@contextmanager
def stop_on_signals() -> Iterator[None]:
    """After a signal, any exception in this block is raised as Stopped."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    retries: list[threading.Timer] = []
    report_unraisable = sys.unraisablehook

    def stop(number: int, _frame: FrameType | None) -> None:
        received.append(number)
        raise Stopped(number)

    def stop_again(lost: Any) -> None:
        """Python drops an exception that is raised in a finalizer or a C library's callback."""
        if not isinstance(lost.exc_value, Stopped):
            report_unraisable(lost)
            return
        retries.append(threading.Timer(_RETRY_SECONDS, signal.raise_signal, received[-1:]))
        retries[-1].start()

    # A shell starts background jobs with SIGINT ignored, so an ignored signal stays ignored.
    wanted = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN]
    previous = {number: signal.signal(number, stop) for number in wanted}
    sys.unraisablehook = stop_again
    try:
        yield
    except Exception as error:
        if not received:
            raise
        # An interrupted import or clean-up raises an error of its own.
        stopped = Stopped(received[0])
        stopped.__notes__ = getattr(error, "__notes__", [])
        raise stopped from None
    finally:
        for retry in retries:
            retry.cancel()
        sys.unraisablehook = report_unraisable
        for number, handler in previous.items():
            signal.signal(number, handler)
