"""What the agencies' text formats have in common."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import dropwhile

import numpy as np

from ...errors import InputError

Line = tuple[int, str]
_LEAST_NUMBERS_IN_A_ROW = 5
_DEGREES = re.compile(r"(-?\d+\.?\d*) *([NSEW])", re.IGNORECASE)


@dataclass(frozen=True)
class TextFile:
    """The lines of a file that hold anything, each with its number."""

    name: str
    lines: list[Line]
    ends_in_newline: bool

    @classmethod
    def of(cls, name: str, text: str) -> "TextFile":
        numbered = enumerate(text.split("\n"), start=1)
        lines = [
            (n, line.rstrip()) for n, line in numbered if line.strip(" \t,;\x1a") and not _is_remark(line)
        ]
        return cls(name, lines, text.endswith("\n"))

    def below_title(self) -> list[Line]:
        """The lines from the first that is mostly numbers, so that a damaged first row is not skipped."""
        return list(dropwhile(lambda line: not _is_data(line[1]), self.lines))

    def place(self, number: int) -> str:
        return f"{self.name}, line {number}"

    def parse(self, line: Line, parser: Callable[[str], Sequence], what: str) -> Sequence:
        """What a parser makes of a line, or an error that quotes the line."""
        number, text = line
        try:
            return parser(text)
        except (ValueError, IndexError, OverflowError) as error:
            cause = "it has too few fields" if isinstance(error, IndexError) else error
            raise InputError(
                f"{self.place(number)}: {text[:80]!r} is not {what} ({cause}). Mend the line, and check that "
                "the file is not cut short."
            ) from None

    def fixes(self, lines: Sequence[Line], parser: Callable[[str], Sequence[float]], what: str) -> np.ndarray:
        """The lines as an array of fixes, each after its line number."""
        return np.array([(line[0], *self.parse(line, parser, what)) for line in lines])

    def blocks(
        self, is_header: Callable[[str], object], count_of: Callable[[str], int]
    ) -> list[tuple[Line, list[Line]]]:
        """Each header with the rows below it, which must be as many as it announces."""
        starts = [i for i, (_, text) in enumerate(self.lines) if is_header(text)]
        blocks = []
        for start, stop in zip(starts, [*starts[1:], len(self.lines)], strict=True):
            header, rows = self.lines[start], self.lines[start + 1 : stop]
            (count,) = self.parse(header, lambda text: [count_of(text)], "a storm's header")
            if len(rows) != count or not rows:
                raise InputError(
                    f"{self.place(header[0])}: the header announces {count} rows, but {len(rows)} follow. "
                    "The file is cut short or edited: get it again, or mend the count."
                )
            blocks.append((header, rows))
        return blocks

    def check_last_line(self) -> None:
        """In a file of padded columns, refuse a last line that stops before the one above it."""
        if len(self.lines) > 2 and not self.ends_in_newline:
            (_, above), (number, last) = self.lines[-2:]
            if "  " in above and 0 < len(above) - len(last) < 4:
                raise InputError(
                    f"{self.place(number)} stops in the middle of a number: the file is cut short."
                )


def _is_data(text: str) -> bool:
    return sum(any(map(str.isdigit, field)) for field in comma_fields(text)) >= _LEAST_NUMBERS_IN_A_ROW


def _is_remark(text: str) -> bool:
    return text.lstrip().startswith("#") and not _is_data(text)


def comma_fields(text: str) -> list[str]:
    """The fields of a comma-separated line, also after a spreadsheet has saved it."""
    return [field.strip(' "') for field in re.split("[;\t]" if ";" in text or "," not in text else ",", text)]


def seconds_of(digits: str) -> float:
    """YYYYMMDDHH or YYYYMMDDHHMM, as seconds from 1970."""
    if len(digits) not in (10, 12) or not 1700 < int(digits[:4]) < 2260:
        raise ValueError(f"{digits!r} is not a date and hour")
    month, day, hour, minute = (int(digits[i : i + 2] or 0) for i in range(4, 12, 2))
    return datetime(int(digits[:4]), month, day, hour, minute, tzinfo=UTC).timestamp()


def signed_degrees(text: str, letters: str) -> float:
    """A number that ends in one of two letters, of which the second makes it negative."""
    found = _DEGREES.fullmatch(text)
    if not found or found[2].upper() not in letters:
        raise ValueError(f"{text!r} is not a number followed by {letters[0]} or {letters[1]}")
    return float(found[1]) * (1 if found[2].upper() == letters[0] else -1)


def known(text: str, least: float = 1, below: float = 999) -> float:
    """The number, or NaN for the marks of a missing value: blank, 0 or less, and 999 or 9999."""
    value = float(text) if text else math.nan
    return value if least <= value < below else math.nan


def known_pressure(text: str) -> float:
    return known(text, 500, 9999)
