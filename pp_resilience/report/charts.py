"""Charts of values by row, by hour or by iteration. Each draws on the axes that it is given last."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from .style import (
    BLUE,
    GREY,
    INK,
    SKY,
    VERMILION,
    dress,
    hour_axis,
    label_rows,
    legend,
    plain,
    plain_numbers,
    say,
)
from .wording import amount

MOST_BARS = 12
_STROKES = ((BLUE, "-"), (VERMILION, "--"), (GREY, ":"))


def largest(values: pd.Series) -> pd.Series:
    """The positive values that a bar chart has room for."""
    return values[values > 0].nlargest(MOST_BARS)


def bars(values: pd.Series, x_label: str, ax: Any, *, text: Callable[[float], str] = amount) -> None:
    """A bar for each label in the index, with its value beside it."""
    if values.empty:
        say(ax, "All are zero.")
        return
    drawn = ax.barh(range(len(values)), values.to_numpy(float), height=0.66, color=BLUE)
    ax.bar_label(drawn, [text(value) for value in values], padding=3, fontsize=9, color=INK)
    _dress_bars(ax, values.index, x_label)


def paired_bars(table: pd.DataFrame, x_label: str, ax: Any) -> None:
    """Two columns side by side: the first hatched, the second solid."""
    if table.empty:
        say(ax, "All are zero.")
        return
    looks = ({"facecolor": "white", "edgecolor": GREY, "hatch": "////"}, {"color": BLUE})
    for (name, values), look, shift in zip(table.items(), looks, (-0.19, 0.19), strict=True):
        drawn = ax.barh(np.arange(len(table)) + shift, values.to_numpy(float), 0.36, label=name, **look)
        ax.bar_label(drawn, [amount(value) for value in values], padding=3, fontsize=8, color=INK)
    _dress_bars(ax, table.index, x_label)
    legend(ax)


def _dress_bars(ax: Any, labels: pd.Index, x_label: str) -> None:
    dress(ax, x_label, grid=None)
    label_rows(ax, list(labels))
    spare = max(4 - len(labels), 0) / 2  # so that a lone bar does not fill the axes
    ax.set_ylim(len(labels) - 0.5 + spare, -0.5 - spare)
    ax.margins(x=0.2)
    ax.set_xticks([])
    ax.spines["bottom"].set_visible(False)


def _edges(hours: pd.Index, end: float | None) -> np.ndarray:
    return np.append(hours.to_numpy(float), hours[-1] + 1 if end is None else end)


def hourly(table: pd.DataFrame, y_label: str, ax: Any, *, end: float | None = None) -> None:
    """Up to three columns as steps over the hours in the index. The last step lasts until `end`, or an hour."""
    edges = _edges(table.index, end)
    for (name, values), (colour, dash) in zip(table.items(), _STROKES, strict=False):
        ax.stairs(values.to_numpy(float), edges, baseline=None, color=colour, ls=dash, lw=2, label=name)
    dress(ax, "Hour", y_label)
    hour_axis(ax, edges[0], edges[-1])
    plain_numbers(ax.yaxis)
    if table.shape[1] > 1:
        legend(ax)


def served_share(shares: pd.DataFrame, ax: Any, *, end: float | None = None) -> None:
    hourly(100 * shares, "Load served (%)", ax, end=end)
    depth = max(100 * (1 - shares.min().min()), 0.1)
    ax.set_ylim(100 - 1.15 * depth, 100 + 0.08 * depth)
    if shares.shape[1] == 2:
        first, second = (100 * np.append(values, values[-1]) for values in shares.to_numpy(float).T)
        ax.fill_between(_edges(shares.index, end), first, second, step="post", color=SKY, alpha=0.2, lw=0)


def served_power(demand_mw: pd.Series, shed_mw: pd.Series, ax: Any) -> None:
    edges = _edges(demand_mw.index, None)
    demand = demand_mw.to_numpy(float)
    served = demand - shed_mw.to_numpy(float)
    ax.stairs(served, edges, fill=True, color=SKY, alpha=0.4, lw=0, label="Served")
    if shed_mw.max() > 1e-6:
        look = {"facecolor": "white", "edgecolor": VERMILION, "hatch": "//////"}
        ax.stairs(demand, edges, baseline=served, fill=True, lw=0, label="Shed", **look)
    ax.stairs(demand, edges, baseline=None, color=INK, lw=1.4, label="Demand")
    dress(ax, "Hour", "Load (MW)")
    hour_axis(ax, edges[0], edges[-1])
    plain_numbers(ax.yaxis)
    legend(ax)


def thinned(curve: pd.Series) -> pd.Series:
    """No more points than a chart can show, the last ones all among them."""
    return (
        curve.iloc[len(curve) - np.unique(np.geomspace(1, len(curve), 1000).round().astype(int))[::-1]]
        if len(curve)
        else curve
    )


def exceedance(probability: pd.Series, marks: dict[str, float], ax: Any) -> None:
    """From the probability of losing at least each amount in the index. Up to two amounts are marked."""
    shown = 100 * thinned(probability)
    ax.step([0, *shown.index], [*shown, 0], where="post", color=BLUE, lw=2)
    for (name, value), (colour, dash) in zip(marks.items(), _STROKES[1:], strict=False):
        ax.axvline(value, color=colour, ls=dash, label=name)
    dress(ax, "Energy not served (MWh)", "Chance of losing more (%)")
    ax.set(xlim=(0, None), ylim=(0, None))
    plain_numbers(ax.xaxis)
    legend(ax)


def bounds(table: pd.DataFrame, ax: Any) -> None:
    values = table[["upper_bound", "lower_bound"]].astype(float).replace([np.inf, -np.inf], np.nan)
    if values.isna().all(axis=None):
        say(ax, "The search recorded no bounds.")
        return
    labels = ("Best plan", "Lower bound")
    steps = np.arange(1, len(values) + 1)
    for column, label, (colour, dash), marker in zip(values, labels, _STROKES, "o^", strict=False):
        look = {"color": colour, "ls": dash, "marker": marker if len(steps) <= 40 else "", "ms": 5}
        ax.plot(steps, values[column], drawstyle="steps-post", label=label, **look)
    # A first plan can cost a hundred times the last, which would flatten all that follows.
    last = values.upper_bound.min()
    if last > 0 and values.upper_bound.max() > 3 * last:
        ax.set_ylim(max(ax.get_ylim()[0], -0.05 * last), 3 * last)
    dress(ax, "Step of the search", "Objective")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    plain_numbers(ax.yaxis)
    legend(ax)


def budget_curve(table: pd.DataFrame, planned: float, priced: Callable[[str], str], ax: Any) -> None:
    """The loss and the total cost by what is invested, with two standard errors."""
    table = table.drop_duplicates("investment").sort_values("investment")
    series = {"loss_cost": "Lost load", "total_cost": "Lost load and investment"}
    for (column, label), (colour, dash), marker in zip(series.items(), _STROKES, "o^", strict=False):
        look = {"color": colour, "ls": dash, "marker": marker, "ms": 5, "capsize": 2, "elinewidth": 0.8}
        ax.errorbar(table.investment, table[column], 2 * table.standard_error, label=label, **look)
    ax.axvline(planned, color=GREY, ls=":", label="The plan")
    dress(ax, priced("Investment"), priced("Cost a year"))
    ax.set_ylim(0, None)
    ax.xaxis.set_major_locator(MaxNLocator(6))
    plain_numbers(ax.xaxis)
    plain_numbers(ax.yaxis)
    legend(ax)


def by_state(table: pd.DataFrame, y_label: str, limits: list[float], ax: Any) -> None:
    """Columns by (scenario, hour) as markers, with limits as level lines."""
    if table.isna().all(axis=None):
        say(ax, "No state has such a result.")
        return
    size = 5 if len(table) <= 100 else 2
    for (name, values), (colour, _), marker in zip(table.items(), _STROKES, "^v", strict=False):
        look = {"color": colour, "ms": size, "rasterized": len(table) > 2000}
        ax.plot(values.to_numpy(float), marker, label=name, **look)
    for number, limit in enumerate(limits):
        ax.axhline(limit, color=INK, ls="--", lw=1, label=None if number else "Limit broken")
    ticks = np.unique(np.linspace(0, len(table) - 1, 6).round().astype(int))
    ax.set_xticks(ticks, [f"{plain(table.index[k][0], 12)}\nhour {table.index[k][1]}" for k in ticks])
    dress(ax, "", y_label)
    plain_numbers(ax.yaxis)
    legend(ax)
