"""The worst scenario by one MILP, as in Wang et al. (doi:10.1016/j.rser.2021.111533), equations 7 to 20.

Binary line states, tied to the scenarios by recursive McCormick envelopes, choose a scenario. The LP of least
shedding in it is replaced by its Karush-Kuhn-Tucker conditions. The limits on flows and angles follow
from the data. The limit on multipliers is assumed.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...errors import SolverError
from ...operation.big_m import finite_limits_mw, make_switchable, transfer_bound_mw
from ...operation.network import add_operation
from ...solver import Expression, Model, Variables, solve
from .study import SECURE_MWH, SURPLUS_WEIGHT, Study

MULTIPLIER_BOUND = 100.0  # times the largest weight in the objective
NOTE = (
    f"The KKT method assumes that no multiplier exceeds {MULTIPLIER_BOUND:g} times the largest weight in the "
    "objective. A scenario that needs a larger one would be overlooked."
)


@dataclass(frozen=True)
class _Inner:
    model: Model
    closed: Variables  # hours by the lines at risk
    shed: Expression
    surplus: Expression


def worst_scenarios(study: Study, start_mw: np.ndarray, solver: str) -> dict[int, tuple[int, float]]:
    """For shedding (0) and surplus (1): the worst scenario and its MWh."""
    most_surplus = _maximise(study, start_mw, solver, measure=1, weights=(0.0, 1.0))
    weights = (1.0, SURPLUS_WEIGHT if most_surplus[1] > SECURE_MWH else 0.0)
    return {0: _maximise(study, start_mw, solver, measure=0, weights=weights), 1: most_surplus}


def _maximise(
    study: Study, start_mw: np.ndarray, solver: str, *, measure: int, weights: tuple[float, float]
) -> tuple[int, float]:
    """The most of a measure over the scenarios, when each minimises its weighted shedding and surplus."""
    histories, first = np.unique(study.state_of, axis=0, return_index=True)
    out = np.array([[study.network(state).out for state in states] for states in histories])
    at_risk = np.flatnonzero(out.any(axis=(0, 1)))
    inner = _inner_problem(study, start_mw, at_risk, with_surplus=weights[1] > 0)
    model = inner.model
    model.minimize(weights[0] * inner.shed + weights[1] * inner.surplus)
    _add_optimality(model, inner.closed, MULTIPLIER_BOUND * max(weights))
    chosen = _add_choice(model, inner.closed, ~out[:, :, at_risk])
    model.maximize((inner.shed, inner.surplus)[measure])
    solution = solve(model, solver=solver, gap=1e-7)
    if solution.status != "optimal":
        raise SolverError(f"The KKT model ended as {solution.status}. Use the default method. {NOTE}")
    return int(first[np.argmax(solution[chosen])]), solution.objective


def _inner_problem(study: Study, start_mw: np.ndarray, at_risk: np.ndarray, *, with_surplus: bool) -> _Inner:
    """Equations 7. The limits on flows and angles need a finite range for every unit."""
    grid, demand, model = study.grid, study.demand_mw[1:], Model("KKT")
    shape, transfer = (len(demand), len(grid.units)), transfer_bound_mw(grid, study.demand_mw)
    lowest, highest = finite_limits_mw(grid, study.demand_mw)
    lowest = np.maximum(np.minimum(lowest, start_mw), grid.units.min_mw)
    highest = np.minimum(np.maximum(highest, start_mw), grid.units.max_mw)
    closed = model.binaries("closed", (len(demand), at_risk.size))
    operation = add_operation(
        model,
        grid,
        demand,
        lower_mw=np.minimum(lowest, 0) if with_surplus else lowest,
        upper_mw=np.maximum(highest, 0) if with_surplus else highest,
        switchable=make_switchable(grid, at_risk, closed, transfer) if at_risk.size else None,
    )
    output, surplus = operation.output, Expression.of(0.0)
    if with_surplus:
        output = model.variables("planned", shape, lower=lowest, upper=highest)
        lack = model.variables("not absorbed", shape, upper=(np.maximum(highest, 0) - lowest) * (lowest < 0))
        model.add("surplus", output - operation.output + lack >= 0)
        surplus = (output - operation.output + 2 * lack).sum()
    model.add("first ramp", (output[0] - start_mw).between(-study.ramp_mw, study.ramp_mw))
    model.add("ramp", (output[1:] - output[:-1]).between(-study.ramp_mw, study.ramp_mw))
    return _Inner(model, closed, (operation.shed * (demand > 0)).sum(), surplus)


def _add_optimality(model: Model, given: Variables, multiplier_bound: float) -> None:
    """Equations 19: make the model's variables, other than `given`, optimal for its objective."""
    lower, upper, costs = model.lower.copy(), model.upper.copy(), model.costs()
    every = Variables(np.arange(lower.size))
    free = np.flatnonzero((lower < upper) & ~np.isin(every.index, given.index))
    rows = sparse.vstack([model.matrix(), sparse.eye_array(lower.size, format="csr")[free]], format="csr")
    low, high = np.r_[model.row_lower, lower[free]], np.r_[model.row_upper, upper[free]]
    equal = np.flatnonzero(low == high)
    above, below = (np.flatnonzero(np.isfinite(limit) & (low < high)) for limit in (high, low))
    matrix, limit = sparse.vstack([rows[above], -rows[below]], format="csr"), np.r_[high[above], -low[below]]
    prices = model.variables("prices", equal.size, lower=-np.inf)
    multipliers = model.variables("multipliers", limit.size)
    model.add("stationary", (prices @ rows[equal] + multipliers @ matrix + costs)[free] == 0)
    # Each multiplier times its slack is at least 0, so all are 0 if their sum, the duality gap, is. That
    # needs no binary for each constraint.
    fixed = np.where(lower == upper, lower, 0.0) * ~np.isin(every.index, given.index)
    terms = matrix[:, given.index.ravel()].tocoo()
    products = _add_products(model, multipliers[terms.row], given.reshape(-1)[terms.col], multiplier_bound)
    dual = (
        products @ terms.data - multipliers @ (limit - matrix @ fixed) - prices @ (low - rows @ fixed)[equal]
    )
    model.add("no duality gap", every[free] @ costs[free] <= dual)


def _add_products(model: Model, factor: Expression, binary: Expression, bound: float) -> Expression:
    """The McCormick envelope of a factor between 0 and `bound` times a binary, which is exact."""
    product = model.variables("product", factor.shape, upper=bound)
    model.add("McCormick", product >= factor - bound * (1 - binary))
    model.add("McCormick", product <= factor)
    model.add("McCormick", product <= bound * binary)
    return product


def _add_choice(model: Model, closed: Variables, codes: np.ndarray) -> Expression:
    """Equations 11 to 13: a scenario is chosen when every line state matches its code, and one must be."""
    codes = codes.reshape(len(codes), -1)
    if codes.size == 0:
        return Expression.of(np.arange(len(codes)) == 0)
    matches = closed.reshape(-1) * (2.0 * codes - 1) + (1.0 - codes)
    product = matches[:, 0]
    for term in range(1, codes.shape[1]):
        product = _add_products(model, product, matches[:, term], 1.0)
    model.add("one scenario", product.sum() == 1)
    model.add("its line states", closed.reshape(-1) == product @ codes.astype(float))  # implied, but tighter
    return product
