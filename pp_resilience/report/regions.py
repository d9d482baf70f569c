"""Charts of a security region."""

from typing import Any

import numpy as np
import pandas as pd

from .style import BLUE, INK, PALE, SKY, VERMILION, dress, label_rows, legend, plain_numbers

_TODAY = {"color": VERMILION, "marker": "X", "ms": 9, "mec": "white", "ls": "", "label": "Today's dispatch"}


def polygon(vertices: pd.DataFrame, today_mw: tuple[float, float], labels: tuple[str, str], ax: Any) -> None:
    """A flat region comes out as a line or a point."""
    x, y = vertices[["x_mw", "y_mw"]].to_numpy(float).T
    ax.fill(x, y, color=SKY, alpha=0.35, lw=0, label="Secure")
    ax.plot(np.append(x, x[0]), np.append(y, y[0]), color=BLUE, marker="o", ms=4, lw=1.8)
    ax.plot(*today_mw, **_TODAY)
    dress(ax, *labels, grid="both")
    ax.margins(0.12)
    plain_numbers(ax.xaxis)
    plain_numbers(ax.yaxis)
    legend(ax)


def ranges(table: pd.DataFrame, ax: Any) -> None:
    """Each unit's secure range within its own. An unlimited range runs to the edge."""
    finite = table.to_numpy(float)[np.isfinite(table.to_numpy(float))]
    low, high = finite.min(initial=0), finite.max(initial=1)
    edges = (low - 0.03 * (high - low), high + 0.03 * (high - low))
    table, rows = table.clip(*edges), np.arange(len(table))
    ax.barh(rows, table.max_mw - table.min_mw, 0.62, table.min_mw, color=PALE, label="Unit's range")
    width = table.secure_max_mw - table.secure_min_mw
    ax.barh(rows, width, 0.34, table.secure_min_mw, color=BLUE, edgecolor=INK, lw=0.8, label="Secure")
    ax.plot(table.today_mw, rows, **_TODAY)
    dress(ax, "Output (MW)", grid="x")
    label_rows(ax, list(table.index))
    ax.set_xlim(edges)
    plain_numbers(ax.xaxis)
    legend(ax)
