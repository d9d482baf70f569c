"""The one clock for time limits, and loops that end at one or on Ctrl-C."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator
from types import TracebackType
from typing import Self, TypeVar

Answer = TypeVar("Answer")

STOPPED = "Stopped by "  # how the note of a result that was cut short begins
TIME_LIMIT, CTRL_C = "the time limit", "Ctrl-C"
_AFTER_CTRL_C_S = 5.0  # for what has to follow, if there is to be a result at all


class OutOfTime(Exception):
    """Unwinds a search whose deadline has passed. It never reaches the user."""


class Deadline:
    """The moment `seconds` from now. With None or infinity it never comes.

    It can be sent to another process or machine, where it is still the same moment.
    """

    def __init__(self, seconds: float | None = None):
        self._started = time.monotonic()
        self._limit_s = math.inf if seconds is None else float(seconds)

    @property
    def limit_s(self) -> float:
        """The whole time allowed, from when the deadline was set."""
        return self._limit_s

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._started

    @property
    def remaining_s(self) -> float:
        return max(self._limit_s - self.elapsed_s, 0.0)

    @property
    def expired(self) -> bool:
        return self.remaining_s == 0

    def check(self) -> float:
        """The seconds left. Raises `OutOfTime` when there are none."""
        remaining_s = self.remaining_s
        if remaining_s == 0:
            raise OutOfTime
        return remaining_s

    def share(self, fraction: float) -> Deadline:
        """A deadline after that fraction of the time that is left."""
        return Deadline(fraction * self.remaining_s if fraction > 0 else 0.0)

    def share_of_limit(self, fraction: float) -> Deadline:
        """A deadline when that fraction of the whole time has gone, which may be in the past."""
        return self._with_limit(fraction * self._limit_s if fraction > 0 else 0.0)

    def within(self, seconds: float | None) -> Deadline:
        """A deadline `seconds` from now, or this one if it comes sooner."""
        return Deadline(min(self.remaining_s, math.inf if seconds is None else seconds))

    def extended(self, seconds: float) -> Deadline:
        """A deadline that much later. Negative seconds keep time back."""
        return self._with_limit(self._limit_s + seconds)

    def _with_limit(self, limit_s: float) -> Deadline:
        moved = Deadline(limit_s)
        moved._started = self._started
        return moved

    # The monotonic clock has another origin on each machine, so the start travels as calendar time.
    def __getstate__(self) -> tuple[float, float]:
        return time.time() - self.elapsed_s, self._limit_s

    def __setstate__(self, state: tuple[float, float]) -> None:
        started_at, self._limit_s = state
        self._started = time.monotonic() - max(time.time() - started_at, 0.0)


class Cutoff:
    """Ends a loop at a deadline or on Ctrl-C, so that the answers so far can be used.

    Loop over `within` inside `with`. Before the first answer the deadline is not heeded, and Ctrl-C is passed on.
    `cause` says what ended the loop early, and is empty if nothing did.
    """

    def __init__(self, deadline: Deadline):
        self.deadline = deadline
        self.cause = ""
        self._has_answer = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> bool:
        if kind is KeyboardInterrupt and self._has_answer:
            self.cause = CTRL_C
            return True
        return False

    def within(self, answers: Iterable[Answer], count: int | None = None) -> Iterator[Answer]:
        """The answers until the deadline. With their `count`, a last one that comes late is no early end."""
        for number, answer in enumerate(answers, 1):
            yield answer
            self._has_answer = True
            if number != count and self.is_late():
                return

    def is_late(self) -> bool:
        """Ask only where there is work left, since a yes is recorded as an early end."""
        if self.deadline.expired:
            self.cause = self.cause or TIME_LIMIT
        return bool(self.cause)

    def next_stage(self, deadline: Deadline) -> Cutoff:
        """For a loop that must follow this one. After Ctrl-C it gets only a moment."""
        return Cutoff(deadline.within(_AFTER_CTRL_C_S if self.cause == CTRL_C else None))

    def notes(self, done: str) -> tuple[str, ...]:
        """A note of the early end, if there was one. `done` is as in "64 of 1,000 samples"."""
        return (f"{STOPPED}{self.cause} after {done}.",) if self.cause else ()
