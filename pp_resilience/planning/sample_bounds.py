"""The statistical lower bound of the planners that sample.

A sample's optimum is biased low, and so bounds the true one in expectation. Most of its noise is shared with any good
plan that was fixed before the sample was drawn, the control. So a sample only says by how much the control could be
beaten, the room, and many fresh histories say what the control costs (Mak, Morton and Wood,
doi:10.1016/S0167-6377(98)00054-6; with one replication, Bayraksan and Morton, doi:10.1007/s10107-006-0720-x).
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..operation.statistics import LEAST_LOSSES, STANDARD_ERRORS

SAMPLE_GAP_SHARE = 0.25  # of the gap asked for, for one sample's optimum; the rest is for the sampling error
MOST_HISTORIES_WITHOUT_LOSS = 32_000  # a rarer loss hardly pays for a line or a MW of reserve


def confidence_bound(control_cost: float, cost_error: float, room: float, room_error: float) -> float:
    """No plan costs less, with `CONFIDENCE`. The control's cost and its error are those on fresh histories."""
    return float(control_cost - room - STANDARD_ERRORS * np.hypot(cost_error, room_error))


def missed_loss_error(term: float, histories: int) -> float:
    """As a standard error of the room: the sample may have missed a history with this term, which some plan avoids.

    By the rule of three, its probability is under 3 / n with 95% confidence.
    """
    return 3 * term / histories / STANDARD_ERRORS


def allowed_fresh_error(tolerance: float, room: float, room_error: float) -> float:
    """The error of the control's cost at which the bound is within `tolerance` of it, or else a small part of that."""
    margin = max(tolerance - room, 0) / STANDARD_ERRORS
    return float(max(np.sqrt(max(margin**2 - room_error**2, 0)), tolerance / 8))


def has_few_losses(loss: np.ndarray) -> bool:
    """Whether too few of these histories lose anything for a standard error to be trusted."""
    return int(np.count_nonzero(loss)) < LEAST_LOSSES


def histories_to_find_losses(loss: np.ndarray, most: float) -> float:
    """How many to draw while these have few losses."""
    return most if loss.any() else min(most, MOST_HISTORIES_WITHOUT_LOSS)


def bounds_table(rows: Sequence[tuple[int, float, float, float]]) -> pd.DataFrame:
    """A plan's `bounds`: a row for each round, and one for the fresh histories."""
    columns = ["samples", "lower_bound", "upper_bound", "seconds"]
    return pd.DataFrame(rows, columns=columns).rename_axis("iteration")
