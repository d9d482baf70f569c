"""The rows of a CSV file, whatever separates its cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from ..errors import InputError
from .header import HEAD_ROWS, Columns, Row

# The comma comes late because it is also a decimal mark.
_SEPARATORS = ("\t", ";", "|", ",")
_DECLARATION = re.compile(r'\s*"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_ONE_NUMBER = re.compile(r"\s*[-+]?\d+(,\d+)?\s*")


def find_separator(text: str, columns: Columns) -> str:
    """The declared separator, or the one that reveals the columns asked for, or splits rows most evenly."""
    if declared := _DECLARATION.match(text):
        return declared[1]
    lines = list(islice((line for _, line in _lines(text) if line.strip()), HEAD_ROWS))
    words = [line for line in lines if not _ONE_NUMBER.fullmatch(line)]
    if words and not any(mark in words[-1] for mark in _SEPARATORS) and words == lines[: len(words)] != lines:
        return ";" if any("," in line for line in lines[len(words) :]) else ","  # one column of numbers

    def merit(separator: str) -> tuple[tuple[int, int], int, bool]:
        try:
            rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return (0, 0), 0, False
        even_rows = max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)
        return max(map(columns.matches, rows)), even_rows, not even_rows and separator == ","

    best = max(_SEPARATORS, key=merit)
    return " " if merit(" ")[0][0] == len(columns.required) > merit(best)[0][0] else best


def delimited_rows(text: str, separator: str, name: str) -> Iterator[Row]:
    """The rows that hold anything, each with the number of its first line."""
    declared = _DECLARATION.match(text)
    skipped = declared[0].count("\n") if declared else 0
    ended = False

    def feed() -> Iterator[str]:
        nonlocal ended
        for number, line in _lines(text):
            yield line if number > skipped else ""
        ended = True

    reader = csv.reader(feed(), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if ended:
                raise csv.Error("a quotation mark is never closed")
            if any(map(str.strip, cells)):
                yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, line {number}: {error}. Check the quotation marks, and that the file is not cut short."
        ) from None


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Lines one at a time: a list of them would double the memory that a large file takes."""
    start = number = 0
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        number += 1
        yield number, text[start:end]
        start = end
