"""The things that a view says about a result. The page, the notebook and `plot` each pick what they can show."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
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


class Question(Enum):
    """What the first screen answers under the recommendation, in its order."""

    COST = "What it costs"
    SAVING = "What it saves"
    AC = "Does it hold in AC?"


class Weight(IntEnum):
    """How likely a caveat is to change the decision, the likeliest first."""

    FAILS = auto()
    SAVING = auto()
    SEARCH = auto()
    FREQUENCY = auto()
    HAZARD = auto()
    AC = auto()
    SCOPE = auto()


@dataclass(frozen=True)
class Headline:
    """A result's finding in one sentence."""

    section: Section
    text: str


@dataclass(frozen=True)
class Answer:
    """A figure or a verdict, and what it means in plain words. The first screen has one for each question."""

    question: Question
    value: str
    note: str
    passed: bool | None = None

    @property
    def label(self) -> str:
        return self.question.value


@dataclass(frozen=True)
class Caveat:
    """What a reader must know before acting. The weightiest of a report is its main caveat."""

    text: str
    weight: Weight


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
    """With `lead` it stands directly under the headline."""

    section: Section
    sentences: Iterable[str]
    caption: str = ""
    lead: bool = False


@dataclass(frozen=True)
class Table:
    """Index and columns are named as in results: their names choose the headings, formats and element names.

    With a `sheet` it goes into the workbook, uncut. Without a section it goes only there.
    """

    section: Section | None
    caption: str
    frame: pd.DataFrame
    most_rows: int = 10
    sheet: str = ""


@dataclass(frozen=True)
class Chart:
    """`draw` takes matplotlib axes. With `rows` it is as high as that many labels need.

    Without a section it is for `plot` only. A `lead` chart joins the summary if its result opens the report.
    """

    section: Section | None
    kind: str
    caption: str
    draw: Callable[[Any], None]
    rows: int = 0
    wide: bool = False
    lead: bool = False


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


@dataclass(frozen=True)
class Reading:
    """By hour of the storm, words for the map's slider to show."""

    texts: pd.Series


MapItem = Highlight | Shading | Details | Reading
Item = Headline | Answer | Caveat | Fact | Comparison | Text | Table | Chart | MapItem


def of_type(things: Iterable[Any], kind: type) -> list[Any]:
    return [thing for thing in things if isinstance(thing, kind)]
