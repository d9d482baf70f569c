"""Keep a debugging line that HiGHS prints, whatever its options, off the user's terminal."""

import ctypes
import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

_NOISE = re.compile(rb"HighsMipSolverData::[^\n]*\n")
_C_LIBRARY = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)


class _Capture:
    """Standard output is one per process, so solves in several threads share one capture."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._original: int | None = None
        self._file: IO[bytes]

    def start(self) -> None:
        with self._lock:
            self._users += 1
            if self._users > 1:
                return
            try:
                self._original = os.dup(1)
            except OSError:  # a program without a console
                return
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            os.dup2(self._file.fileno(), 1)

    def stop(self) -> None:
        with self._lock:
            self._users -= 1
            if self._users or self._original is None:
                return
            _C_LIBRARY.fflush(None)
            os.dup2(self._original, 1)
            with self._file, open(self._original, "wb") as output:
                self._file.seek(0)
                output.write(_NOISE.sub(b"", self._file.read()))
            self._original = None


_capture = _Capture()


@contextmanager
def without_solver_noise() -> Iterator[None]:
    """Hold back standard output, then pass on all of it but the noise."""
    _capture.start()
    try:
        yield
    finally:
        _capture.stop()
