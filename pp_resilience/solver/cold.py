"""Solve a model from nothing, with HiGHS, SCIP or GLOP."""

import threading
from collections.abc import Sequence
from concurrent.futures import Future, wait
from contextlib import nullcontext
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from ortools.math_opt import (
    callback_pb2,
    model_parameters_pb2,
    model_pb2,
    parameters_pb2,
    result_pb2,
    solution_pb2,
)
from ortools.math_opt.core.python import solver as math_opt
from ortools.util.python.pybind_solve_interrupter import PySolveInterrupter

from ..deadline import Deadline
from ..errors import InputError, SolverError
from .expression import Variables
from .model import Model
from .silence import without_solver_noise
from .solution import Solution, Status

MIP_SOLVERS = ("highs", "scip")
_FEASIBILITY = 1e-7  # the solvers' own tolerance
_STOPPING_S = 2.0  # the longest wait for an interrupted solver
NO_LIMIT_S = 1e9  # thirty years; far longer limits overflow the solvers' clocks
_SOLVER_TYPES = {
    "highs": parameters_pb2.SOLVER_TYPE_HIGHS,
    "scip": parameters_pb2.SOLVER_TYPE_GSCIP,
    "glop": parameters_pb2.SOLVER_TYPE_GLOP,
}
_HIGHS_SUB_MIPS = (
    "mip_heuristic_run_rins",
    "mip_heuristic_run_rens",
    "mip_heuristic_run_root_reduced_cost",
    "mip_allow_restart",
)
_STATUSES: dict[int, Status] = {
    result_pb2.TERMINATION_REASON_OPTIMAL: "optimal",
    result_pb2.TERMINATION_REASON_INFEASIBLE: "infeasible",
    result_pb2.TERMINATION_REASON_UNBOUNDED: "unbounded",
}


def check_solver(solver: str) -> None:
    if solver not in MIP_SOLVERS:
        raise InputError(f"solver is {solver!r}. Choose one of: {', '.join(MIP_SOLVERS)}.")


def solve(
    model: Model,
    *,
    solver: str = "highs",
    gap: float = 1e-6,
    absolute_gap: float = 1e-7,
    time_limit_s: float | None = None,
    hint: Sequence[tuple[Variables, ArrayLike]] = (),
    relax: bool = False,
    sub_mips: bool = True,
) -> Solution:
    """Solve to either gap. `hint` suggests values to a MIP; `relax` drops integrality.

    Without `sub_mips`, HiGHS neither searches sub-MIPs for solutions nor restarts. That pays on a MIP with few
    binaries beside a large LP, whose tree is quick to search.

    An LP comes with dual values, so it goes to HiGHS when SCIP is asked for. A MIP on which HiGHS fails goes
    to SCIP, and such an LP to GLOP. Ctrl-C ends the wait at once.
    """
    is_mip = not relax and bool(model.integer.any())
    if is_mip or solver != "glop":
        check_solver(solver)
    no_bound = np.inf if model.maximizing else -np.inf
    if model.has_crossed_bounds():
        return Solution(model.name, "infeasible")
    if model.lower.size == 0:
        return _solve_without_variables(model)
    if time_limit_s is not None and time_limit_s <= 0:
        return Solution(model.name, "time_limit", bound=no_bound)

    parameters = parameters_pb2.SolveParametersProto(enable_output=False)
    if time_limit_s is not None and time_limit_s < NO_LIMIT_S:
        parameters.time_limit.FromTimedelta(timedelta(seconds=time_limit_s))
    if is_mip:
        parameters.relative_gap_tolerance, parameters.absolute_gap_tolerance = gap, absolute_gap
    if is_mip and solver == "highs" and not sub_mips:
        parameters.highs.bool_options.update(dict.fromkeys(_HIGHS_SUB_MIPS, False))
    solver_type = _SOLVER_TYPES["highs" if solver == "scip" and not is_mip else solver]
    request = (_model_proto(model, is_mip), solver_type, parameters, _hint_proto(hint if is_mip else ()))
    deadline = Deadline(time_limit_s)
    try:
        with without_solver_noise(solver) if is_mip else nullcontext():
            result = _run(model.name, *request)
            if result.termination.reason == result_pb2.TERMINATION_REASON_INFEASIBLE_OR_UNBOUNDED:
                parameters.presolve = parameters_pb2.EMPHASIS_OFF  # presolve cannot tell the two apart
                result = _run(model.name, *request)
    except SolverError:
        if solver != "highs":
            raise
        if not is_mip:  # as when its time runs out while it cleans up a solution
            return solve(model, solver="glop", time_limit_s=deadline.remaining_s, relax=True)
        # HiGHS can end on a point that misses a row by just its tolerance, and then rejects its own answer.
        left_s = deadline.remaining_s
        return solve(model, solver="scip", gap=gap, absolute_gap=absolute_gap, time_limit_s=left_s, hint=hint)
    return _read(model, result, is_mip, no_bound, parameters.HasField("time_limit"))


def _solve_without_variables(model: Model) -> Solution:
    if (model.row_lower > _FEASIBILITY).any() or (model.row_upper < -_FEASIBILITY).any():
        return Solution(model.name, "infeasible")
    value = float(model.objective.constant)
    return Solution(
        model.name, "optimal", value, value, np.empty(0), np.zeros(model.row_lower.size), np.empty(0)
    )


def _model_proto(model: Model, is_mip: bool) -> Any:
    proto = model_pb2.ModelProto()
    proto.variables.ids.extend(range(model.lower.size))
    proto.variables.lower_bounds.extend(model.lower.tolist())
    proto.variables.upper_bounds.extend(np.maximum(model.lower, model.upper).tolist())
    proto.variables.integers.extend((model.integer & is_mip).tolist())
    costs = model.costs()
    proto.objective.maximize, proto.objective.offset = model.maximizing, float(model.objective.constant)
    proto.objective.linear_coefficients.ids.extend(np.flatnonzero(costs).tolist())
    proto.objective.linear_coefficients.values.extend(costs[costs != 0].tolist())
    proto.linear_constraints.ids.extend(range(model.row_lower.size))
    proto.linear_constraints.lower_bounds.extend(model.row_lower.tolist())
    proto.linear_constraints.upper_bounds.extend(np.maximum(model.row_lower, model.row_upper).tolist())
    entries = model.matrix().tocoo()
    kept = np.abs(entries.data) > 1e-9  # HiGHS drops smaller ones with a warning, which OR-Tools raises
    proto.linear_constraint_matrix.row_ids.extend(entries.row[kept].tolist())
    proto.linear_constraint_matrix.column_ids.extend(entries.col[kept].tolist())
    proto.linear_constraint_matrix.coefficients.extend(entries.data[kept].tolist())
    return proto


def _hint_proto(hint: Sequence[tuple[Variables, ArrayLike]]) -> Any:
    proto = model_parameters_pb2.ModelSolveParametersProto()
    if hint:
        columns = np.concatenate([block.index.ravel() for block, _ in hint])
        values = np.concatenate([np.broadcast_to(given, block.shape).ravel() for block, given in hint])
        columns, first = np.unique(columns, return_index=True)
        suggestion = proto.solution_hints.add().variable_values
        suggestion.ids.extend(columns.tolist())
        suggestion.values.extend(values[first].astype(float).tolist())
    return proto


def _run(name: str, proto: Any, solver_type: int, parameters: Any, hints: Any) -> Any:
    """Solve in a thread, because Python sees Ctrl-C only while its main thread is outside the solver.

    SCIP and GLOP are then stopped. HiGHS cannot be through OR-Tools, and runs on to its own limit.
    """
    outcome: Future = Future()
    interrupter = None if solver_type == _SOLVER_TYPES["highs"] else PySolveInterrupter()
    initializer, callbacks = parameters_pb2.SolverInitializerProto(), callback_pb2.CallbackRegistrationProto()

    def work() -> None:
        try:
            arguments = (
                proto,
                solver_type,
                initializer,
                parameters,
                hints,
                None,
                callbacks,
                None,
                interrupter,
            )
            outcome.set_result(math_opt.solve(*arguments))
        except Exception as error:
            outcome.set_exception(SolverError(f"The solver failed on the model '{name}': {error}"))

    try:
        threading.Thread(target=work, daemon=True).start()
        while not wait([outcome], timeout=0.2).done:
            pass
    except KeyboardInterrupt:
        if interrupter is not None:
            interrupter.interrupt()
            wait([outcome], timeout=_STOPPING_S)
        raise
    return outcome.result()


def _read(model: Model, result: Any, is_mip: bool, no_bound: float, timed: bool) -> Solution:
    end = result.termination
    # OR-Tools reports a time limit of HiGHS as one of unknown kind in some of its phases.
    timed_out = timed and end.limit in (result_pb2.LIMIT_TIME, result_pb2.LIMIT_UNDETERMINED)
    status = _STATUSES.get(end.reason, "time_limit" if timed_out else None)
    if status is None:
        reason = result_pb2.TerminationReasonProto.Name(end.reason)
        raise SolverError(f"The solver ended on the model '{model.name}' with {reason}. {end.detail}")
    if status in ("infeasible", "unbounded"):
        return Solution(model.name, status)
    bound = end.objective_bounds.dual_bound if is_mip else no_bound
    best = result.solutions[0] if result.solutions else None
    if best is None or best.primal_solution.feasibility_status != solution_pb2.SOLUTION_STATUS_FEASIBLE:
        if status == "optimal":
            raise SolverError(f"The solver called the model '{model.name}' optimal, but gave no solution.")
        return Solution(model.name, status, bound=bound)
    point = np.array(best.primal_solution.variable_values.values)
    objective = best.primal_solution.objective_value
    if is_mip:
        return Solution(model.name, status, objective, bound, np.where(model.integer, np.round(point), point))
    if status != "optimal":
        return Solution(model.name, status, objective, bound, point)
    duals, reduced = best.dual_solution.dual_values.values, best.dual_solution.reduced_costs.values
    return Solution(model.name, status, objective, objective, point, np.array(duals), np.array(reduced))
