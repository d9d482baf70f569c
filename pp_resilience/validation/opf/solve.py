"""Solve the OPF of a state with all its ratings, and with whole positions of the taps and shunts."""

from dataclasses import replace

import numpy as np

from ..power_flow.ac_grid import AcGrid
from ..power_flow.equations import AcEquations
from .model import OpfModel, OpfProblem, OpfSolution

_FEW_BRANCHES = 300  # up to this many, all ratings enter at once
_MONITORED_LOADING_PU = 0.7  # otherwise a rating enters once its branch has been loaded this far
_UNMOVED = 1e-4  # of a step
_NEAR_RELAXED = 2e-3  # of what is at stake
_ROUNDINGS = 8
_LIKE_THE_BEST = 0.2  # steps that gain this share of what the best one does are first tried along with it


def relaxed_opf(
    ac: AcGrid, problem: OpfProblem, near: OpfSolution | None = None, *, move_steps: bool = True
) -> OpfSolution:
    """Taps and shunts may stop between their positions. `near` is a solution to start from."""
    state = problem.planned
    equations = AcEquations(ac, state, problem.roles)
    if near is None:
        voltage = np.exp(1j * equations.dc_angles(state))
        current_mva = np.zeros(ac.ends.shape)
        current_mva[:, ac.branch] = np.abs(np.asarray(state.flow_mw))
    else:
        voltage, current_mva = near.voltage, near.current_mva
    rated = np.isfinite(problem.max_current_mva) & equations.live
    monitored = rated & (len(ac.branch) <= _FEW_BRANCHES)
    while True:
        monitored |= rated & (current_mva > _MONITORED_LOADING_PU * problem.max_current_mva)
        solution = OpfModel(ac, problem, equations, voltage, monitored, move_steps).solve()
        voltage, current_mva = solution.voltage, solution.current_mva
        if not (rated & ~monitored & (current_mva > problem.max_current_mva)).any():
            return solution


def solve_opf(ac: AcGrid, problem: OpfProblem) -> OpfSolution:
    """Positions are rounded. While that costs much, those that the dual values point to are moved by a step."""
    now = ac.steps.positions(problem.planned)
    relaxed = relaxed_opf(ac, problem)
    # What is shed of a shunt or ward was taken at 1 pu, so a second solve starts from it.
    shed_mw = np.where(ac.load_admittance != 0, relaxed.state.shed_mw, problem.planned.shed_mw)
    is_exact = np.allclose(shed_mw, problem.planned.shed_mw, 0, ac.tolerance_mw / 100)
    if is_exact and (np.abs(relaxed.positions - now) < _UNMOVED).all():
        return relaxed

    def at(positions: np.ndarray) -> OpfSolution:
        state = replace(problem.planned, shed_mw=shed_mw, steps=ac.steps.moved(positions))
        return relaxed_opf(ac, replace(problem, planned=state), relaxed, move_steps=False)

    tolerance = _NEAR_RELAXED * relaxed.stake
    best = at(np.round(relaxed.positions))
    untried = np.abs(best.positions - relaxed.positions) > _UNMOVED
    most = len(now)
    for _ in range(_ROUNDINGS):
        gain = best.step_gain.max(axis=0) * untried
        if best.cost <= relaxed.cost + tolerance or gain.max(initial=0.0) <= tolerance:
            break
        chosen = np.argsort(-gain)[: min(most, np.count_nonzero(gain >= _LIKE_THE_BEST * gain.max()))]
        positions = best.positions.copy()
        positions[chosen] += 2 * best.step_gain.argmax(axis=0)[chosen] - 1
        if (trial := at(positions)).cost < best.cost:
            best = trial
            untried[chosen] = False
        elif len(chosen) > 1:
            most = len(chosen) // 2
        else:
            untried[chosen] = False
    if best.cost > relaxed.cost + tolerance and (best.positions != now).any():
        best = min(best, at(now), key=lambda solution: solution.cost)
    return best
