"""The IEEE Reliability Test System of 1979 (doi:10.1109/TPAS.1979.319398), from pandapower's own case.

Ramps and minimum times are those of its 1996 edition (Grigg et al., doi:10.1109/59.780914).
"""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..grid.injections import UNIT_TABLES

# By a unit's size in MW: ramp in MW per minute, and least hours up and down.
_UNIT_DATA = {
    12: (1.0, 4, 2),
    20: (3.0, 1, 1),
    50: (np.nan, 1, 1),
    76: (2.0, 8, 4),
    100: (7.0, 8, 8),
    155: (3.0, 8, 8),
    197: (3.0, 12, 10),
    350: (4.0, 24, 48),
    400: (20.0, 1, 1),
}
_STARTUP_COST = 1500.0  # as in MATPOWER's case24_ieee_rts
_CABLES = [0, 8]  # from bus 1 to 2, and from 6 to 10
# The row of each branch in the published table of 38, which counts from 1.
_TRAFO_NUMBERS = [7, 14, 15, 16, 17]

_WEEKLY_PEAK_PERCENT = {9: 74.0, 28: 81.6}
_DAILY_PEAK_PERCENT = (93, 100, 98, 96, 94, 77, 75)
# fmt: off
_HOURLY_PERCENT = {  # by week: its season's weekday and weekend
    9: (
        (63, 62, 60, 58, 59, 65, 72, 85, 95, 99, 100, 99, 93, 92, 90, 88, 90, 92, 96, 98, 96, 90, 80, 70),
        (75, 73, 69, 66, 65, 65, 68, 74, 83, 89, 92, 94, 91, 90, 90, 86, 85, 88, 92, 100, 97, 95, 90, 85),
    ),
    28: (
        (64, 60, 58, 56, 56, 58, 64, 76, 87, 95, 99, 100, 99, 100, 100, 97, 96, 96, 93, 92, 92, 93, 87, 72),
        (74, 70, 66, 65, 64, 62, 62, 66, 81, 86, 91, 93, 93, 92, 91, 91, 92, 94, 95, 95, 100, 93, 88, 80),
    ),
}
# fmt: on


def rts79() -> Any:
    """`case24_ieee_rts` with ramps, minimum times, start-up costs and its two cables.

    Buses and lines are named by their published numbers, and `line.branch_number` counts all 38 branches.
    """
    import pandapower.networks

    net = pandapower.networks.case24_ieee_rts()
    for element in UNIT_TABLES:
        table = net[element]
        rows = [_UNIT_DATA.get(round(size), (np.nan, 1, 1)) for size in table.max_p_mw]
        table[["ramp_mw_per_min", "min_up_h", "min_down_h"]] = pd.DataFrame(rows, table.index)
        table["startup_cost"] = np.where(table.max_p_mw > 0, _STARTUP_COST, 0.0)
    # pandapower's case has the reactive limits of its sgens negated: -60 to 0 Mvar for a unit of 0 to 60.
    net.sgen[["min_q_mvar", "max_q_mvar"]] = 0.0 - net.sgen[["max_q_mvar", "min_q_mvar"]].to_numpy()
    line = net.line
    line["type"] = np.where(line.index.isin(_CABLES), "cs", "ol")
    line["branch_number"] = np.setdiff1d(np.arange(1, 39), _TRAFO_NUMBERS)
    names = (line.from_bus + 1).astype(str) + "-" + (line.to_bus + 1).astype(str)
    circuit = names.groupby(names).cumcount().map({0: "a", 1: "b"})
    line["name"] = names + circuit.where(names.duplicated(keep=False), "")
    return net


def rts_load_scale(week: int = 28) -> np.ndarray:
    """The 168 hours of week 9 or 28, from Monday, as shares of the yearly peak. Tuesday is the peak day."""
    if week not in _HOURLY_PERCENT:
        raise InputError(f"week is {week!r}. Give 9 or 28, the weeks that the papers use.")
    weekday, weekend = _HOURLY_PERCENT[week]
    days = np.array([weekday] * 5 + [weekend] * 2) * np.array(_DAILY_PEAK_PERCENT)[:, None]
    return days.ravel() * _WEEKLY_PEAK_PERCENT[week] / 1e6
