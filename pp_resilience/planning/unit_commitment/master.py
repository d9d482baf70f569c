"""What the masters of both planners do with a first stage in PTDF form, whose ratings enter once violated."""

from collections.abc import Callable

import numpy as np

from ...errors import InfeasibleError
from ...grid import Grid
from ...operation.contingency.factors import Factors
from ...operation.ptdf_network import NEARLY_FULL, PtdfNetwork, add_ptdf_network
from ...solver import Expression, Model, Solution
from .data import UnitLimits
from .model import CommitmentStage


def intact_network(grid: Grid, factors: Factors) -> Callable[[Model, Grid, Expression], PtdfNetwork]:
    """The `add_power_flow` of `add_first_stage`."""
    intact = factors.without(np.zeros(len(grid.branches), bool))
    return lambda model, _, injection: add_ptdf_network(model, intact, injection)


def fix_units(model: Model, stage: CommitmentStage, limits: UnitLimits, on: np.ndarray | None) -> None:
    """Fix the units where `on` is 0 or 1. The others are free."""
    on = np.full(limits.may_run.shape, np.nan) if on is None else on
    model.set_bounds(stage.on, limits.must_run | (on == 1), limits.may_run & (on != 0))


def add_violated_ratings(stage: CommitmentStage[PtdfNetwork], solution: Solution) -> bool:
    """Tells whether there were any."""
    return stage.network.add_violated(solution, near=NEARLY_FULL)


def solve_within_ratings(stage: CommitmentStage[PtdfNetwork], solve_lp: Callable[[], Solution]) -> Solution:
    """Solve until no branch is overloaded, or until a solve ends without an optimum."""
    while True:
        solution = solve_lp()
        if solution.status != "optimal" or not add_violated_ratings(stage, solution):
            return solution


def no_schedule_error(*more_arguments: str) -> InfeasibleError:
    names = ", ".join(["min_p_mw", "remaining_up_h", "the ramps", "commitment", "must_run", *more_arguments])
    return InfeasibleError(
        "No schedule exists for the intact grid, even with load shed. Units that must run have nowhere to send "
        "their minimum output, the reserve requirements cannot be met, or phase shifts overload a loop. Check "
        f"{names}, spinning_reserve, regulation_up and regulation_down."
    )
