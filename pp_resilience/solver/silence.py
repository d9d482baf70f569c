"""Keep the lines that solvers print, whatever their options, off the user's terminal."""

import ctypes
import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

_HIGHS_NOISE = rb"HighsMipSolverData::[^\n]*\n"
# OR-Tools 9.15 causes these with every interrupter, which works all the same.
_SCIP_NOISE = rb"\[scip_event\.c:\d+\] ERROR: SCIPcatchEvent does not[^\n]*\n\[gscip_event_handler[^\n]*\n"
_C_LIBRARY = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)


class _Capture:
    """A standard stream is one per process, so solves in several threads share one capture."""

    def __init__(self, descriptor: int, noise: bytes) -> None:
        self._descriptor, self._noise = descriptor, re.compile(noise)
        self._lock, self._users = threading.Lock(), 0
        self._original: int | None = None
        self._file: IO[bytes]

    def start(self) -> None:
        with self._lock:
            self._users += 1
            if self._users > 1:
                return
            try:
                self._original = os.dup(self._descriptor)
            except OSError:  # a program without a console
                return
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            os.dup2(self._file.fileno(), self._descriptor)

    def stop(self) -> None:
        with self._lock:
            self._users -= 1
            if self._users or self._original is None:
                return
            _C_LIBRARY.fflush(None)
            os.dup2(self._original, self._descriptor)
            with self._file, open(self._original, "wb") as output:
                self._file.seek(0)
                output.write(self._noise.sub(b"", self._file.read()))
            self._original = None


_CAPTURES = {"highs": _Capture(1, _HIGHS_NOISE), "scip": _Capture(2, _SCIP_NOISE)}


@contextmanager
def without_solver_noise(solver: str) -> Iterator[None]:
    """Hold back the stream that this solver prints to, then pass on all of it but the noise."""
    capture = _CAPTURES[solver]
    capture.start()
    try:
        yield
    finally:
        capture.stop()
