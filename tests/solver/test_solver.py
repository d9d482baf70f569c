import itertools
from concurrent.futures import wait

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from pp_resilience.errors import InputError, SolverError
from pp_resilience.solver import MIP_SOLVERS, Model, WarmLP, cold, concatenate, solve, stack
from pp_resilience.solver.cold import NO_LIMIT_S

MATRIX = np.arange(8.0).reshape(4, 2) - 3


@pytest.fixture(autouse=True)
def _solvers_get_their_limits(monkeypatch):
    """The rest of the suite runs without them."""
    for module in ("cold", "warm"):
        monkeypatch.setattr(f"pp_resilience.solver.{module}.NO_LIMIT_S", NO_LIMIT_S)


@pytest.fixture
def cold_solves(monkeypatch):
    """The models that a `WarmLP` has handed to a cold solve."""
    models = []
    monkeypatch.setattr(
        "pp_resilience.solver.warm.solve",
        lambda model, **options: models.append(model) or solve(model, **options),
    )
    return models


@pytest.mark.parametrize(
    "formula",
    [
        lambda x, y: 2 * x - y + 1,
        lambda x, y: np.arange(4) * (3 - x) / 2,
        lambda x, y: (x + y)[1:, ::2] - x[:-1, [3, 3]],
        lambda x, y: (x - 1).sum(axis=0) + y,
        lambda x, y: (x * y.shape[0]).sum() - y[2],
        lambda x, y: (x + 2) @ MATRIX,
        lambda x, y: (x + 2) @ sparse.csr_array(MATRIX),
        lambda x, y: (x + y) @ np.arange(4.0),
        lambda x, y: (x + 1).T[:, :, None] * np.ones(2),
        lambda x, y: x[:, :0].sum(axis=1) + 5,
    ],
)
def test_expressions_compute_as_arrays_do(formula):
    model = Model("test")
    x, y = model.variables("x", (3, 4)), model.variables("y", 4)
    point = np.random.default_rng(0).normal(size=16)
    np.testing.assert_allclose(formula(x, y).value(point), formula(point[:12].reshape(3, 4), point[12:]))


def test_joining_and_grouping():
    x, point = Model("test").variables("x", (2, 3)), np.arange(6.0)
    assert concatenate([np.ones((2, 1)), x], axis=1).value(point).tolist() == [[1, 0, 1, 2], [1, 3, 4, 5]]
    assert stack([x[1], -x[0]]).value(point).tolist() == [[3, 4, 5], [0, -1, -2]]
    assert (x + 1).sum_by([2, 0, 2], 3).value(point).tolist() == [[2, 0, 4], [5, 0, 10]]


def knapsack(items, rows, seed=0):
    rng = np.random.default_rng(seed)
    weights = rng.integers(1, 1000, (items, rows))
    values = weights.mean(axis=1) + rng.uniform(0, 100, items)
    model = Model("knapsack")
    take = model.binaries("take", items)
    model.add("room", take @ weights <= weights.sum(axis=0) / 2)
    model.maximize(take @ values + 7)
    return model, take, weights, values


@pytest.mark.parametrize("solver", MIP_SOLVERS)
def test_mip_equals_enumeration_in_silence(solver, capfd):
    model, take, weights, values = knapsack(10, 2)
    choices = np.array(list(itertools.product((0, 1), repeat=10)))
    best = (choices @ values)[(choices @ weights <= weights.sum(axis=0) / 2).all(axis=1)].max() + 7
    solution = solve(model, solver=solver, hint=[(take, 0)])
    assert (solution.objective, solution.bound) == pytest.approx((best, best), rel=2e-6)
    assert solution[take] @ values + 7 == pytest.approx(best)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("solver", MIP_SOLVERS)
def test_a_time_limit_is_not_called_optimal(solver):
    # A market split problem: at this size branch and bound ends on no machine.
    model, weights = Model("market split"), np.random.default_rng(0).integers(0, 100, (110, 12))
    take, over, under = model.binaries("take", 110), model.variables("over", 12), model.variables("under", 12)
    model.add("half", take @ weights - over + under == weights.sum(axis=0) // 2)
    model.maximize(-over - under)
    solution = solve(model, solver=solver, gap=0, time_limit_s=0.2, hint=[(take, 0)])
    assert solution.status == "time_limit"
    assert not solution.found or solution.objective < solution.bound
    with pytest.raises(SolverError, match="time_limit"):
        solution.require_optimal()


def test_a_mip_on_which_highs_fails_goes_to_scip(monkeypatch):
    model, run, failing = knapsack(10, 2)[0], cold.math_opt.solve, [cold._SOLVER_TYPES["highs"]]
    optimum = solve(model, gap=0).objective

    def run_or_fail(proto, solver_type, *rest):
        if solver_type in failing:
            raise RuntimeError("HighsStatus: kError")
        return run(proto, solver_type, *rest)

    monkeypatch.setattr(cold.math_opt, "solve", run_or_fail)
    assert solve(model, gap=0).require_optimal().objective == pytest.approx(optimum)
    failing.append(cold._SOLVER_TYPES["scip"])
    with pytest.raises(SolverError, match="failed on the model 'knapsack'"):
        solve(model)


@pytest.mark.parametrize("solver", MIP_SOLVERS)
def test_infeasible_and_unbounded_are_told(solver):
    model = Model("test")
    x = model.variables("x", 2, integer=[True, False])
    model.maximize(x[1])
    assert solve(model, solver=solver, relax=True).status == "unbounded"
    model.set_bounds(x, 0, 1)
    model.add("too much", x.sum() >= 3)
    assert solve(model, solver=solver).status == "infeasible"
    assert WarmLP(model).solve().status == "infeasible"
    with pytest.raises(SolverError, match="no solution"):
        solve(model, solver=solver)[x]


def test_warm_solves_follow_every_change(cold_solves):
    rng = np.random.default_rng(1)
    model = Model("test")
    x = model.variables("x", 6, upper=5)
    matrix = rng.uniform(0, 1, (3, 6))
    rows = model.add("rows", x @ matrix.T + 1 <= 4)
    warm, extra = WarmLP(model), np.empty((0, 6))
    for _ in range(8):
        costs, upper, limits = rng.normal(size=6), rng.uniform(1, 5, 6), rng.uniform(2, 6, 3)
        extra = np.vstack([extra, rng.uniform(0, 1, 6)])
        model.add("extra", x @ extra[-1] + model.variables("slack") == 5)
        model.set_bounds(x, 0, upper)
        model.set_bounds(rows, -np.inf, limits)
        model.minimize(x @ costs + 2)
        right = np.r_[limits - 1, np.full(len(extra), 5)]
        expected = linprog(costs, np.vstack([matrix, extra]), right, bounds=[(0, u) for u in upper])
        for solution in (warm.solve(), solve(model), solve(model, solver="glop")):
            assert solution.objective == pytest.approx(expected.fun + 2)
            np.testing.assert_allclose(solution.dual(rows), expected.ineqlin.marginals[:3], atol=1e-7)
            reduced = expected.lower.marginals + expected.upper.marginals
            np.testing.assert_allclose(solution.dual(x), reduced, atol=1e-7)
    assert not cold_solves


def test_faults_are_named():
    model = Model("test")
    x = model.binaries("x", 2)
    with pytest.raises(SolverError, match="'limit'.*NaN"):
        model.add("limit", x <= [1, np.nan])
    with pytest.raises(InputError, match="highs, scip"):
        solve(model, solver="gurobi")


def test_a_row_without_limits_at_the_first_solve_can_be_given_them_later(cold_solves):
    model = Model("test")
    x = model.variables("x", 2, upper=10)
    rows = model.add("rows", x <= [np.inf, 3])
    model.maximize(x @ np.array([1.0, 2.0]))
    warm = WarmLP(model)
    assert warm.solve().objective == pytest.approx(16)
    model.set_bounds(rows, -np.inf, [1, 3])
    assert warm.solve().objective == pytest.approx(7)
    assert not cold_solves


@pytest.mark.parametrize(("crossing", "status"), [(1e-13, "optimal"), (1e-6, "infeasible")])
def test_bounds_that_cross_by_rounding_are_not_called_infeasible(crossing, status):
    model = Model("test")
    x = model.variables("x", 2, lower=[1 + crossing, 0], upper=[1, 5], integer=[False, True])
    model.add("row", x.sum().between(3 + crossing, 3))
    model.minimize(x[1])
    for solution in (WarmLP(model).solve(), *(solve(model, solver=name) for name in MIP_SOLVERS)):
        assert solution.status == status
        assert not solution.found or solution.objective == pytest.approx(2)


def test_a_warm_solve_that_pivots_too_long_goes_cold(monkeypatch, cold_solves):
    monkeypatch.setattr("pp_resilience.solver.warm._PIVOTS_PER_ROW_AND_COLUMN", 0)
    model = knapsack(30, 5)[0]
    warm = WarmLP(model)
    assert warm.solve(time_limit_s=1e18).objective == pytest.approx(solve(model, relax=True).objective)
    assert len(cold_solves) == 1


def test_without_time_nothing_is_solved_however_quick_it_would_be():
    model = knapsack(3, 1)[0]
    warm = WarmLP(model)
    assert warm.solve().status == "optimal"
    assert warm.solve(time_limit_s=0).status == solve(model, time_limit_s=0).status == "time_limit"


def test_an_unknown_limit_is_a_time_limit_only_where_one_was_set(monkeypatch):
    stopped = cold.result_pb2.SolveResultProto()
    stopped.termination.reason = cold.result_pb2.TERMINATION_REASON_NO_SOLUTION_FOUND
    stopped.termination.limit = cold.result_pb2.LIMIT_UNDETERMINED
    monkeypatch.setattr(cold, "_run", lambda *request: stopped)
    model = knapsack(5, 1)[0]
    assert solve(model, time_limit_s=5).status == "time_limit"
    with pytest.raises(SolverError, match="NO_SOLUTION_FOUND"):
        solve(model)


def test_ctrl_c_stops_scip(monkeypatch):
    """SCIP would take hours over this market split problem."""
    weights = np.random.default_rng(0).integers(0, 100, (60, 7))
    model = Model("market split")
    take = model.binaries("take", 60)
    half = weights.sum(axis=0) // 2
    model.add("halves", (take @ weights).between(half, half))
    model.minimize(take.sum())
    waits = []

    def interrupted_once(futures, timeout):
        waits.append(futures[0])
        answer = wait(futures, timeout)
        if len(waits) == 1:
            raise KeyboardInterrupt
        return answer

    monkeypatch.setattr(cold, "wait", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        solve(model, solver="scip", time_limit_s=60)
    assert waits[0].result().termination.limit == cold.result_pb2.LIMIT_INTERRUPTED
