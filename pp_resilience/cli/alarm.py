"""A time limit for a step that does not look at the clock."""

import _thread
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def interrupted_after(seconds: float, late: threading.Event) -> Iterator[None]:
    """As by Ctrl-C, but through another signal, since a job in the background ignores that one."""

    def interrupt(*_: Any) -> None:
        late.set()
        raise KeyboardInterrupt

    if seconds > threading.TIMEOUT_MAX or threading.current_thread() is not threading.main_thread():
        yield
        return
    number = getattr(signal, "SIGUSR1", signal.SIGABRT)
    earlier, timer = (
        signal.signal(number, interrupt),
        threading.Timer(seconds, _thread.interrupt_main, [number]),
    )
    try:
        timer.start()
        yield
    finally:
        timer.cancel()
        signal.signal(number, earlier or signal.SIG_DFL)
