"""What the results rest on: their notes, settings and provenance."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..operation.bottlenecks import OPENING
from ..result import Result
from .items import Item, Section, Table, Text
from .views import view_of
from .wording import MISSING, Names, amount, cell, printable

_LISTED_VALUES = 12


def assumptions(results: Sequence[Result], names: Names) -> Iterator[Item]:
    notes = list(dict.fromkeys(note for result in results for note in result.notes))
    # In other notes, "line 3" can be one of a file.
    notes = [names.within(note) if note.startswith(OPENING) else note for note in notes]
    yield Text(Section.ASSUMPTIONS, notes)
    yield Table(None, "What the figures rest on", pd.DataFrame({"assumption": notes}), sheet="Assumptions")
    for result in results:
        settings = {name: _described(value) for name, value in getattr(result, "settings", {}).items()}
        table = pd.DataFrame({"argument": list(settings), "setting": list(settings.values())})
        yield Table(Section.ASSUMPTIONS, f"{view_of(result).title}: settings", table, len(table), "Settings")
    origins = [
        {
            "result": view_of(result).title,
            "net_fingerprint": result.provenance.net_fingerprint[:12],
            "seed": MISSING if result.provenance.seed is None else str(result.provenance.seed),
            "made_with": ", ".join(" ".join(pair) for pair in result.provenance.versions.items()),
        }
        for result in results
    ]
    yield Table(Section.ASSUMPTIONS, "Provenance", pd.DataFrame(origins), len(origins))


def _described(value: Any) -> str:
    if value is None:
        return "not set"
    if isinstance(value, Result):
        return value.summary().splitlines()[0]
    if isinstance(value, pd.DataFrame):
        return f"table of {len(value):,} by {value.shape[1]:,}"
    if isinstance(value, float):
        return f"{value:,.10g}"
    if isinstance(value, dict):
        pairs = [f"{key}: {_described(each)}" for key, each in list(value.items())[:_LISTED_VALUES]]
        return printable(", ".join(pairs), 200) + ", …" * (len(value) > _LISTED_VALUES)
    if isinstance(value, np.ndarray | pd.Series | pd.Index):
        return _described(value.tolist())
    if not isinstance(value, list | tuple):
        return cell(value)
    if len(value) <= _LISTED_VALUES:
        return printable(", ".join(map(_described, value)), 200) or "none"
    if all(isinstance(each, int | float) for each in value):
        return f"{len(value):,} values from {amount(min(value))} to {amount(max(value))}"
    return f"{len(value):,} entries"
