"""Solve the OPF of a state with all its ratings, and with whole positions of the taps and shunts."""

from dataclasses import replace

import numpy as np

from ..power_flow.ac_grid import AcGrid
from ..power_flow.equations import AcEquations
from .model import OpfModel, OpfProblem, OpfSolution

_FEW_BRANCHES = 300  # up to this many, all ratings enter at once
_MONITORED_LOADING_PU = 0.7  # otherwise a rating enters once its branch has been loaded this far
_WHOLE = 0.02  # of a step
_NEAR_RELAXED = 2e-3  # of the cost of the load, at the marginal price


def relaxed_opf(
    ac: AcGrid, problem: OpfProblem, near: OpfSolution | None = None, movable: np.ndarray | None = None
) -> OpfSolution:
    """The taps and shunts that are `movable`, by default all, may stop between their positions."""
    state = problem.planned
    equations = AcEquations(ac, state, problem.roles)
    if near is None:
        voltage = np.exp(1j * equations.dc_angles(state))
        loading_pu = np.zeros(ac.ends.shape)
        loading_pu[:, ac.branch] = np.abs(np.asarray(state.flow_mw)) / ac.grid.branches.rating_mw
    else:
        voltage, loading_pu = near.voltage, near.loading_pu
    if movable is None:
        movable = np.ones(len(equations.positions), bool)
    rated = (ac.loading_pu_per_mva > 0) & equations.live
    monitored = rated & (len(ac.branch) <= _FEW_BRANCHES)
    while True:
        monitored |= rated & (loading_pu > _MONITORED_LOADING_PU * problem.max_loading_pu)
        solution = OpfModel(ac, problem, equations, voltage, monitored, movable).solve()
        voltage, loading_pu = solution.voltage, solution.loading_pu
        if not (rated & ~monitored & (loading_pu > problem.max_loading_pu)).any():
            return solution


def solve_opf(ac: AcGrid, problem: OpfProblem) -> OpfSolution:
    """Positions are rounded to the nearest, or away from the present ones if that is better."""
    now = ac.steps.positions(problem.planned)
    relaxed = relaxed_opf(ac, problem)
    if (np.abs(relaxed.positions - now) < 1e-4).all():
        return relaxed
    nearest = np.round(relaxed.positions)
    away = now + np.sign(relaxed.positions - now) * np.ceil(np.abs(relaxed.positions - now) - _WHOLE)

    def at(positions: np.ndarray) -> OpfSolution:
        fixed = replace(problem, planned=replace(problem.planned, steps=ac.steps.moved(positions)))
        return relaxed_opf(ac, fixed, relaxed, np.zeros(len(now), bool))

    best = at(nearest)
    if best.cost - relaxed.cost > _NEAR_RELAXED * ac.size_mw * relaxed.money and (away != nearest).any():
        best = min(best, at(away), key=lambda solution: solution.cost)
    return best
