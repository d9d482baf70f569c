"""The restoration curve, and loss by return period."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import NullFormatter

from .charts import hourly, thinned
from .style import BLUE, GREY, SKY, VERMILION, dress, legend, plain_numbers, say

_SHOWN_SHARE = 0.995  # of the loss; the odd sample's last line would leave most of the chart empty


def hours_worth_showing(lost: pd.Series, at_least: int = 1) -> int:
    return max(int(np.searchsorted(lost.cumsum(), _SHOWN_SHARE * lost.sum())) + 2, at_least)


def restoration_curve(hours: pd.DataFrame, storm_hours: int, ax: Any) -> None:
    """The mean share of load served, in the band that holds 90% of storms."""
    shown = 100 * hours.head(hours_worth_showing(hours.shed_mw, storm_hours)).filter(like="served_share")
    hourly(shown[["served_share"]].set_axis(["Mean"], axis=1), "Load served (%)", ax)
    _band(shown.served_share_low, shown.served_share_high, ax)
    ax.axvline(storm_hours, color=GREY, ls=":", label="Storm ends")
    depth = max(100 - shown.min(axis=None), 0.1)
    ax.set_ylim(100 - 1.1 * depth, 100 + 0.08 * depth)
    legend(ax)


def shed_band(hours: pd.DataFrame, ax: Any) -> None:
    """The mean load shed, in the band that holds 90% of storms."""
    hourly(hours[["shed_mw"]].set_axis(["Mean"], axis=1), "Load shed (MW)", ax)
    _band(hours.shed_low_mw, hours.shed_high_mw, ax)
    ax.set_ylim(0, 1.08 * hours[["shed_mw", "shed_high_mw"]].max(axis=None))
    legend(ax)


def _band(low: pd.Series, high: pd.Series, ax: Any) -> None:
    if (low < high).any():
        look = {"fill": True, "color": SKY, "alpha": 0.35, "lw": 0, "zorder": 0}
        ax.stairs(
            high.to_numpy(), np.arange(len(low) + 1), baseline=low.to_numpy(), label="90% of storms", **look
        )


def return_periods(years: pd.Series, table: pd.DataFrame, ax: Any) -> None:
    """`years` is by loss. The curve ends soon after the table, whose rows are marked with their sampling range."""
    if not table.energy_not_served_mwh.any():
        say(ax, "No return period within the catalogue has a loss.")
        return
    shown = thinned(years[years <= 1.5 * table.index[-1]])
    ax.plot(shown.to_numpy(), shown.index, color=BLUE, lw=2)
    loss = table.energy_not_served_mwh
    spread = [loss - table.low_mwh, table.high_mwh - loss]
    ax.errorbar(table.index, loss, spread, fmt="o", ms=4, color=VERMILION, label="With 95% sampling range")
    ax.set_xscale("log")
    dress(ax, "Return period (years)", "Energy not served (MWh)")
    ax.set_xticks(table.index, [f"{period:,}" for period in table.index])
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set(xlim=(0.8 * table.index[0], 1.5 * table.index[-1]), ylim=(0, None))
    plain_numbers(ax.yaxis)
    legend(ax)
