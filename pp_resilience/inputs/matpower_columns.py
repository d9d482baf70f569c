"""Column positions of the MATPOWER case format."""

from typing import Any

import numpy as np

BUS_NUMBER, BUS_TYPE, BUS_BS, BASE_KV = 0, 1, 5, 9
GEN_BUS, GEN_STATUS, RAMP_AGC, RAMP_10, RAMP_30 = 0, 7, 16, 17, 18
FROM_BUS, TO_BUS, R, X, B, RATE_A, TAP, SHIFT, BRANCH_STATUS = 0, 1, 2, 3, 4, 5, 8, 9, 10
ANGLE_MIN, ANGLE_MAX = 11, 12
COST_MODEL, STARTUP, SHUTDOWN, COST_COUNT, FIRST_COST = 0, 1, 2, 3, 4
DC_STATUS, DC_PF, DC_VF, DC_VT, DC_PMIN, DC_PMAX, DC_QMINF, DC_QMINT = 2, 3, 7, 8, 9, 10, 11, 13
DC_LOSS0, DC_LOSS1 = 15, 16
ISOLATED_BUS = 4
PIECEWISE, POLYNOMIAL = 1, 2

Case = dict[str, Any]


def bus_rows(case: Case, numbers: np.ndarray) -> np.ndarray:
    """The rows of `mpc.bus` that have these bus numbers."""
    order = np.argsort(case["bus"][:, BUS_NUMBER])
    return order[np.searchsorted(case["bus"][order, BUS_NUMBER], numbers)]
