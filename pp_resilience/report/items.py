"""The things that a view says about a result. The page, the notebook and `plot` each pick what they can show."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd


class Section(Enum):
    """In the order of the page."""

    DECISION = "Summary"
    MAP = "Map"
    SERVED = "Load served"
    SCHEDULE = "Schedule"
    REGION = "Security region"
    COST = "Cost and proof"
    AC = "AC check"
    RISK = "Storm risk"
    ASSUMPTIONS = "Assumptions"


@dataclass(frozen=True)
class Headline:
    """A result's finding in one sentence."""

    section: Section
    text: str


@dataclass(frozen=True)
class Fact:
    """One figure on a card. `passed` makes it a verdict."""

    section: Section
    label: str
    value: str
    note: str = ""
    passed: bool | None = None


@dataclass(frozen=True)
class Comparison:
    """One figure without and with the plan, where less is better. Errors are standard errors."""

    section: Section
    label: str
    values: tuple[float, float]
    errors: tuple[float, float] = (0.0, 0.0)

    @property
    def lengths(self) -> list[float]:
        """Of the two bars, from 0 to 1."""
        sizes = np.nan_to_num(np.abs(self.values), posinf=0)
        return (sizes / (sizes.max() or 1)).tolist()


@dataclass(frozen=True)
class Text:
    section: Section
    sentences: Iterable[str]
    caption: str = ""


@dataclass(frozen=True)
class Table:
    """Index and columns are named as in results: their names choose the headings, formats and element names."""

    section: Section
    caption: str
    frame: pd.DataFrame
    most_rows: int = 10


@dataclass(frozen=True)
class Chart:
    """`draw` takes matplotlib axes. With `rows` it is as high as that many labels need.

    Without a section it is for `plot` only.
    """

    section: Section | None
    kind: str
    caption: str
    draw: Callable[[Any], None]
    rows: int = 0
    wide: bool = False


@dataclass(frozen=True)
class Highlight:
    """Lines or buses to pick out on the map. `role` is one of `map_layers.ROLES`."""

    role: str
    legend: str
    labels: Iterable[Any]


@dataclass(frozen=True)
class Shading:
    """Values that the map draws: a probability by line, or energy not served by bus."""

    element: str
    legend: str
    values: pd.Series


@dataclass(frozen=True)
class Details:
    """Columns to show when the pointer rests on a line or a bus."""

    element: str
    frame: pd.DataFrame


Item = Headline | Fact | Comparison | Text | Table | Chart | Highlight | Shading | Details
