"""Charts with a row for each job, line or unit, and hours from left to right."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from ..inputs.remarks import counted
from .style import BLUE, GREY, INK, ORANGE, PALE, VERMILION, dress, hour_axis, label_rows, legend, say

MOST_ROWS = 40
_BARS = {
    "Work on the line": {"facecolor": BLUE, "edgecolor": BLUE},
    "Bus split": {"facecolor": ORANGE, "edgecolor": INK, "hatch": "...."},
    "Line opened": {"facecolor": "white", "edgecolor": INK, "hatch": "\\\\\\\\"},
    "Line failed": {"facecolor": "white", "edgecolor": VERMILION, "hatch": "xxxx"},
}
WORK, SPLIT, OPENED, FAILED = _BARS
_BLANK = {"facecolor": "white", "edgecolor": GREY, "hatch": "////", "linewidth": 0}


@dataclass(frozen=True)
class Row:
    label: str
    kind: str
    hours: Any
    note: str = ""


def _runs(hours: Any) -> list[tuple[int, int]]:
    """The start and length of each stretch of consecutive hours."""
    hours = np.unique(hours)
    stretches = np.split(hours, np.flatnonzero(np.diff(hours) > 1) + 1)
    return [(int(stretch[0]), len(stretch)) for stretch in stretches if len(stretch)]


def gantt(rows: list[Row], hours: int, ax: Any, *, storm_start_hour: int | None = None) -> None:
    if not rows:
        say(ax, "No line is out at any hour.")
        return
    shown = rows[:MOST_ROWS]
    kinds = set()
    for height, row in enumerate(shown):
        runs = _runs(row.hours)
        if runs:
            ax.broken_barh(runs, (height - 0.3, 0.6), linewidth=0.8, **_BARS[row.kind])
            kinds.add(row.kind)
        _annotate(ax, row.note, height, (runs[0][0], sum(runs[-1])) if runs else (0, 0), hours)
    handles = [Patch(label=kind, **look) for kind, look in _BARS.items() if kind in kinds]
    if storm_start_hour is not None:
        handles.append(ax.axvspan(storm_start_hour, hours, color=PALE, zorder=0, label="Storm"))
    dress(ax, _hour_label(len(rows) - len(shown)), grid="x")
    label_rows(ax, [row.label for row in shown])
    hour_axis(ax, 0, hours)
    legend(ax, handles)


def _annotate(ax: Any, note: str, height: int, span: tuple[float, float], hours: int) -> None:
    """Beside the bar on the side with more room, or on it if neither has any."""
    start, end = span
    x, side, shift, colour = (end, "left", 4, INK) if hours - end >= start else (start, "right", -4, INK)
    if max(start, hours - end) < 0.2 * hours:
        x, side, shift, colour = (start + end) / 2, "center", 0, "white"
    look = {"ha": side, "va": "center", "fontsize": 8.5, "color": colour}
    ax.annotate(note, (x, height), (shift, 0), textcoords="offset points", **look)


def _hour_label(left_out: int) -> str:
    return f"Hour ({counted(left_out, 'more row')} left out)" if left_out else "Hour"


def heat_map(
    table: pd.DataFrame,
    scale_label: str,
    blank_label: str,
    ax: Any,
    *,
    top: float = 100,
    most_rows: int = MOST_ROWS,
) -> None:
    """A table of consecutive hours by labels, darker with the value. NaN is hatched and means `blank_label`."""
    if table.empty:
        say(ax, "There is nothing to show by hour.")
        return
    shown = table.iloc[:, :most_rows]
    first = table.index[0]
    colours = ListedColormap(colormaps["Blues"](np.linspace(0.06, 1, 64)))
    extent = (first, first + len(shown), shown.shape[1] - 0.5, -0.5)
    values = shown.to_numpy(float).T
    image = ax.imshow(values, colours, vmin=0, vmax=top, extent=extent, aspect="auto", interpolation="none")
    for height, blank in enumerate(np.isnan(values)):
        if blank.any():
            ax.broken_barh(_runs(shown.index[blank]), (height - 0.5, 1), **_BLANK)
    ax.hlines(np.arange(1, shown.shape[1]) - 0.5, *extent[:2], color="white", linewidth=1)
    dress(ax, _hour_label(table.shape[1] - shown.shape[1]), grid=None)
    label_rows(ax, list(shown.columns))
    hour_axis(ax, *extent[:2])
    scale = ax.figure.colorbar(image, ax=ax, pad=0.015, fraction=0.03, aspect=30)
    scale.set_label(scale_label, fontsize=9, color=INK)
    scale.ax.tick_params(labelsize=9, labelcolor=INK)
    scale.outline.set_visible(False)
    if np.isnan(values).any():
        legend(ax, [Patch(label=blank_label, **_BLANK)])
