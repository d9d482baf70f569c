"""Solve one LP many times over, each time from the last basis."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from ortools.linear_solver import linear_solver_pb2, pywraplp
from ortools.linear_solver.python import model_builder_helper
from scipy import sparse

from ..deadline import Deadline
from .cold import NO_LIMIT_S, solve
from .model import Model
from .solution import Solution

# Most columns cost nothing, and without perturbation the dual simplex stalls on such ties.
_GLOP_SETTINGS = (
    "use_dual_simplex: true use_preprocessing: false perturb_costs_in_dual_simplex: true "
    "max_number_of_iterations: {}"
)
_PIVOTS_PER_ROW_AND_COLUMN = 20  # far more than a solve takes, unless it cycles
_ROOM_TO_GROW = 1000  # rows and columns: the pivot limit is set once, and a small model may gain many
_TOLERANCE = 1e-6  # the check is for failed solves, and so is looser than GLOP's own


class WarmLP:
    """Follows a model as its bounds and objective change and as blocks are added. Integrality is ignored.

    Warm GLOP sometimes stops short on a feasible model. So each answer must meet the conditions of optimality,
    and anything else goes to a cold solve.
    """

    def __init__(self, model: Model):
        self.model = model
        self._solver: Any = None

    def solve(self, *, time_limit_s: float | None = None) -> Solution:
        model = self.model
        has_no_time = time_limit_s is not None and time_limit_s <= 0
        if has_no_time or model.has_crossed_bounds() or model.lower.size == 0:
            return solve(model, relax=True, time_limit_s=time_limit_s)  # which answers without a solver
        if self._solver is None:
            self._load()
        self._update()
        deadline = Deadline(time_limit_s)
        limit_s = deadline.limit_s
        self._solver.SetTimeLimit(max(1, int(1000 * limit_s)) if limit_s < NO_LIMIT_S else 0)
        if self._solver.Solve() == pywraplp.Solver.OPTIMAL and (solution := self._checked()):
            return solution
        self._solver = None
        return solve(model, relax=True, time_limit_s=deadline.remaining_s)

    def _checked(self) -> Solution | None:
        model, response = self.model, linear_solver_pb2.MPSolutionResponse()
        self._solver.FillSolutionResponseProto(response)
        point, duals = (np.fromiter(v, float, len(v)) for v in (response.variable_value, response.dual_value))
        point = np.delete(point, self._slack_columns)
        reduced = self._costs - self._transposed @ duals
        values = np.concatenate([point, self._matrix @ point])
        lower, upper = np.concatenate([self._bounds, self._limits], axis=1)
        above, below = values - lower, upper - values
        tolerance = _TOLERANCE * (1 + 0.01 * np.abs(values).max())
        # A price may press only on a bound that is reached.
        prices = np.concatenate([reduced, duals]) * (-1 if model.maximizing else 1)
        pressing = np.abs(prices) > _TOLERANCE * (1 + 0.01 * np.abs(prices).max())
        slack = np.where(prices > 0, above, below)[pressing].max(initial=0)
        if not (
            np.minimum(above, below).min() >= -tolerance and slack <= tolerance and np.isfinite(prices).all()
        ):
            return None
        objective = float(self._costs @ point + model.objective.constant)
        return Solution(model.name, "optimal", objective, objective, point, duals, reduced)

    def _load(self) -> None:
        model = self.model
        self._costs = model.costs()
        self._slacks: dict[int, Any] = {}
        self._slack_columns: list[int] = []
        self._bounds = _uncrossed(model.lower, model.upper)
        # Loading drops rows without limits, so all are loaded as equalities and `_update` sets them right.
        self._limits = np.zeros((2, model.row_lower.size))
        helper = model_builder_helper.ModelBuilderHelper()
        self._keep_matrix()
        helper.fill_model_from_sparse_data(
            *self._bounds, self._costs, *self._limits, sparse.csr_matrix(self._matrix)
        )
        self._solver = pywraplp.Solver.CreateSolver("GLOP")
        self._solver.LoadModelFromProto(model_builder_helper.to_mpmodel_proto(helper))
        most_pivots = _PIVOTS_PER_ROW_AND_COLUMN * max(sum(self._matrix.shape), _ROOM_TO_GROW)
        self._solver.SetSolverSpecificParametersAsString(_GLOP_SETTINGS.format(most_pivots))
        self._variables, self._constraints = list(self._solver.variables()), list(self._solver.constraints())

    def _keep_matrix(self) -> None:
        self._matrix = self.model.matrix()
        self._transposed = self._matrix.T

    def _update(self) -> None:
        model, solver = self.model, self._solver
        if self._matrix.shape != (model.row_lower.size, model.lower.size):
            self._keep_matrix()
        self._variables += [solver.NumVar(0, 0, "") for _ in range(model.lower.size - len(self._variables))]
        if model.row_lower.size > len(self._constraints):
            self._add_rows(self._matrix[len(self._constraints) :])
        bounds, limits = _uncrossed(model.lower, model.upper), _uncrossed(model.row_lower, model.row_upper)
        for column, lower, upper in _changes(self._bounds, bounds):
            self._variables[column].SetBounds(lower, upper)
        for row, lower, upper in _changes(self._limits, limits):
            self._set_limits(row, lower, upper)
        self._bounds, self._limits = bounds, limits
        costs, objective = model.costs(), solver.Objective()
        changed = costs != np.concatenate([self._costs, np.zeros(costs.size - self._costs.size)])
        for column in np.flatnonzero(changed).tolist():
            objective.SetCoefficient(self._variables[column], float(costs[column]))
        self._costs = costs
        objective.SetOptimizationDirection(model.maximizing)

    def _set_limits(self, row: int, lower: float, upper: float) -> None:
        """GLOP often ends abnormally on a row without limits, so a free variable takes up such a row instead."""
        is_free = lower == -np.inf and upper == np.inf
        if is_free and row not in self._slacks:
            self._slacks[row] = self._solver.NumVar(0, 0, "")
            self._slack_columns.append(self._slacks[row].index())
            self._constraints[row].SetCoefficient(self._slacks[row], 1.0)
        if row in self._slacks:
            self._slacks[row].SetBounds(*((lower, upper) if is_free else (0.0, 0.0)))
        self._constraints[row].SetBounds(*((0.0, 0.0) if is_free else (lower, upper)))

    def _add_rows(self, matrix: sparse.csr_array) -> None:
        starts, columns, weights = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
        for start, end in zip(starts, starts[1:], strict=False):
            row = self._solver.Constraint()
            for term in range(start, end):
                row.SetCoefficient(self._variables[columns[term]], weights[term])
            self._constraints.append(row)


def _uncrossed(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return np.array([lower, np.maximum(lower, upper)])


def _changes(old: np.ndarray, new: np.ndarray) -> Iterator[tuple[int, float, float]]:
    changed = np.ones(new.shape[1], bool)
    changed[: old.shape[1]] = (old != new[:, : old.shape[1]]).any(axis=0)
    return zip(np.flatnonzero(changed).tolist(), *new[:, changed].tolist(), strict=True)
