"""A time limit for a step that does not look at the clock."""

import _thread
import signal
import threading
from collections.abc import Callable
from typing import Any

from ..deadline import CTRL_C, TIME_LIMIT

# Not Ctrl-C's own, which a job in the background ignores. Windows has only the second.
_SIGNAL = getattr(signal, "SIGUSR1", signal.SIGABRT)


def run_within(seconds: float, step: Callable[[], Any]) -> str:
    """Interrupt the step at the limit, as Ctrl-C would. Returns which of the two ended it, if either did."""
    cause = CTRL_C

    def interrupt(*_: Any) -> None:
        nonlocal cause
        cause = TIME_LIMIT
        raise KeyboardInterrupt

    timer = threading.Timer(seconds, _thread.interrupt_main, [_SIGNAL])
    is_timed = seconds < threading.TIMEOUT_MAX and threading.current_thread() is threading.main_thread()
    earlier = signal.signal(_SIGNAL, interrupt) if is_timed else None
    try:
        try:
            if is_timed:
                timer.start()
            step()
        finally:
            timer.cancel()
    except KeyboardInterrupt:
        return cause
    finally:
        if is_timed:
            signal.signal(_SIGNAL, earlier or signal.SIG_DFL)
    return ""
