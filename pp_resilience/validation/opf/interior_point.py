"""A primal-dual interior-point method, with Mehrotra's predictor and corrector (doi:10.1137/0802028)."""

from dataclasses import dataclass

import numpy as np

from ...solver import Deadline
from .kkt import KktSystem
from .program import Program

_ITERATIONS = 200
_FIXED = 1e-9  # bounds closer than this
_FIRST_BARRIER = 100.0  # near the price of shedding; from a much lower one the steps jam at the bounds
_LAST_BARRIER = 1e-6  # of the mean dual value
_MOST_BARRIER = 1e5
_JAMMED = 0.1  # after a step shorter than this the barrier is raised again
_TO_BOUNDARY = 0.995
_LONGEST_REACH = 0.3  # of one step, in radians or per unit
# Where the problem is not convex, the last digits of the objective take hundreds of steps. So once it has stalled, the
# steps are damped more and more, and only make the point feasible.
_STALLED_STEPS = 4
_STALLED = 2e-3  # of the objective, or of the number of rows
_DAMPING_GROWTH = 3.0
_MOST_DAMPING = 1e8
_FEASIBLE = 1e-7
_STATIONARY = 1e-3  # of the largest dual value
# How the distances to the lower and to the upper bound change with a variable.
_SIDES = np.array([[1.0], [-1.0]])


@dataclass(frozen=True)
class Optimum:
    """A local one if `converged`, and otherwise the last iterate."""

    x: np.ndarray
    objective: float
    reduced_cost: np.ndarray  # by variable, fixed ones too: how the objective would change with it
    converged: bool


def minimise(program: Program, deadline: Deadline) -> Optimum:
    """Raises `OutOfTime`."""
    path = _CentralPath(program)
    for _ in range(_ITERATIONS):
        deadline.check()
        if (converged := path.has_arrived()) or not path.advance():
            break
    x = program.lower.copy()
    x[path.free] = np.clip(path.x, path.lower, path.upper)
    objective = program.cost @ x + program.weight @ (x - program.centre) ** 2 / 2
    return Optimum(x, float(objective), program.cost + path.kkt.whole_gradient(path.dual), converged)


class _CentralPath:
    """The iterate: the `free` variables, their `slack` to both bounds, and the dual values of rows and bounds."""

    def __init__(self, program: Program):
        self.free = free = program.upper - program.lower > _FIXED
        self.kkt = KktSystem(program, free)
        self.lower, self.upper = program.lower[free], program.upper[free]
        self.cost, self.weight, self.centre = program.cost[free], program.weight[free], program.centre[free]
        self.dual = program.price.copy()
        self.x = self._centred(program.start[free])
        self.slack = np.array([self.x - self.lower, self.upper - self.x])
        self.bound_dual = _FIRST_BARRIER / self.slack
        self.is_jammed = False
        self.damping = 0.0
        self.objectives: list[float] = []

    def _centred(self, start: np.ndarray) -> np.ndarray:
        """A variable without a start goes where the barrier balances its reduced cost."""
        lower, upper = self.lower, self.upper
        span = upper - lower
        inset = np.minimum(0.05 * span, 0.02)
        x = np.where(np.isnan(start), lower, np.clip(start, lower + inset, upper - inset))
        reduced_cost = self.cost + self.kkt.move_to(x, self.dual)[1]
        push = np.abs(reduced_cost) * span / _FIRST_BARRIER
        inset = 2 * span / (2 + push + np.hypot(2, push))
        return np.where(np.isnan(start), np.where(reduced_cost > 0, lower + inset, upper - inset), x)

    def has_arrived(self) -> bool:
        """Also linearises at the iterate, for `advance`."""
        self.residual, self.gradient = self.kkt.move_to(self.x, self.dual)
        self.gradient += self.cost + self.weight * (self.x - self.centre)
        self.barrier = np.vdot(self.slack, self.bound_dual) / self.slack.size
        self.last_barrier = _LAST_BARRIER * max(np.abs(self.dual).mean(), 1.0)
        imbalance = np.abs(self.gradient - self.bound_dual[0] + self.bound_dual[1]).max()
        return bool(
            self.barrier < 2 * self.last_barrier
            and np.abs(self.residual).max() < _FEASIBLE
            and (self.damping or imbalance < _STATIONARY * max(np.abs(self.dual).max(), 1.0))
        )

    def advance(self) -> bool:
        """False if no step can be found."""
        slack, bound_dual = self.slack, self.bound_dual
        stiffness = bound_dual / slack
        if not self.kkt.factorise(self.weight + stiffness[0] + stiffness[1], self.damping):
            return False
        pull = self._corrector(stiffness) / slack
        step, dual_step = self.kkt.solve(pull[0] - pull[1] - self.gradient, self.residual, refine=True)
        if not (np.isfinite(step).all() and np.isfinite(dual_step).all()):
            return False
        slack_step = _SIDES * step
        bound_step = pull - bound_dual - stiffness * slack_step
        primal = _longest(_TO_BOUNDARY * slack, slack_step)
        primal = min(primal, _LONGEST_REACH / max(self.kkt.reach(step), _LONGEST_REACH))
        dual = _longest(_TO_BOUNDARY * bound_dual, bound_step)
        self.x += primal * step
        self.slack += primal * slack_step
        self.dual += dual * dual_step
        self.bound_dual += dual * bound_step
        self.objectives.append(self.cost @ self.x)
        if self.damping or self._has_stalled():
            self.damping = min(_DAMPING_GROWTH * max(self.kkt.convexity, 1.0), _MOST_DAMPING)
        self.is_jammed = max(primal, dual) < _JAMMED and not self.damping
        return True

    def _has_stalled(self) -> bool:
        recent = self.objectives[-_STALLED_STEPS:]
        noise = _STALLED * max(abs(recent[-1]), len(self.dual))
        is_late = self.barrier * len(self.x) < 10 * noise
        return (
            self.kkt.convexity > 0
            and is_late
            and len(recent) == _STALLED_STEPS
            and bool(np.ptp(recent) < noise)
        )

    def _corrector(self, stiffness: np.ndarray) -> np.ndarray:
        """The product of slack and dual value to aim for at each bound, from how far a step without a barrier gets."""
        slack_step = _SIDES * self.kkt.solve(-self.gradient, self.residual, refine=False)[0]
        bound_step = -self.bound_dual - stiffness * slack_step
        primal, dual = _longest(self.slack, slack_step), _longest(self.bound_dual, bound_step)
        left = (
            np.vdot(self.slack + primal * slack_step, self.bound_dual + dual * bound_step) / self.slack.size
        )
        barrier = max(self.barrier * min(left / self.barrier, 1.0) ** 3, self.last_barrier)
        if self.is_jammed:
            barrier = min(5 * self.barrier, _MOST_BARRIER)
        return barrier - np.sqrt(primal * dual) * slack_step * bound_step


def _longest(values: np.ndarray, step: np.ndarray) -> float:
    """The share of the step, up to all, that keeps the values positive."""
    return 1 / max(-(step / values).min(), 1.0)
