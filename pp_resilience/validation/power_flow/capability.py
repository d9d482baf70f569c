"""Reactive capability curves: the limits of a `gen` or `sgen` as they change with its active power."""

from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...grid.columns import flags, numbers, refuse

_TABLE = "q_capability_curve_table"
_CURVE = "id_q_capability_characteristic"


def read_curves(net: Any, sources: pd.MultiIndex) -> dict[int, np.ndarray]:
    """By the position of each source with `reactive_capability_curve`: rows of MW, least and greatest Mvar."""
    curves = {}
    for element in ("gen", "sgen"):
        table = net[element]
        for label in table.index[flags(table, element, "reactive_capability_curve", False)]:
            if (element, label) in sources:
                curves[sources.get_loc((element, label))] = _points(net, element, label)
    return curves


def _points(net: Any, element: str, label: Any) -> np.ndarray:
    curve = net[element].loc[label].get(_CURVE)
    points = net.get(_TABLE, pd.DataFrame())
    points = points[points.reindex(columns=["id_q_capability_curve"]).isin([curve]).to_numpy(bool)[:, 0]]
    if pd.isna(curve) or points.empty:
        raise InputError(
            f"net.{element}, row {label} has reactive_capability_curve, but net.{_TABLE} has no curve for its "
            f"{_CURVE}, which is {curve}. Add the curve, or set reactive_capability_curve to False."
        )
    mw, low, high = (numbers(points, _TABLE, name) for name in ("p_mw", "q_min_mvar", "q_max_mvar"))
    refuse(points, _TABLE, low > high, "q_min_mvar", "It must not exceed q_max_mvar.")
    return np.array([mw, low, high])[:, np.argsort(mw, kind="stable")]
