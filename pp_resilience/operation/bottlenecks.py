"""Why a grid sheds load with no line out: the limits that bind, and what in the data may be behind them."""

from collections.abc import Iterator

import numpy as np

from ..grid import Grid, Topology
from ..inputs.remarks import counted, some
from ..solver import Model, solve
from .network import add_operation
from .states import States

OPENING = "With no line out"
_NEGLIGIBLE_MW = 1e-4
_NEGLIGIBLE_PRICE = 1e-6  # MW of shedding for each MW of a limit
_LOAD_IN_KW = 100  # times the units' capacity


def plan_shedding_notes(grid: Grid, states: States) -> tuple[str, ...]:
    """`intact_shedding_notes` for a plan, if it sheds load in a state with no line out."""
    sheds = states.total_shed_mw > _NEGLIGIBLE_MW
    sheds &= ~states.lines_out.any(axis=1)
    if not sheds.any():
        return ()
    demands = states.demand_mw[sheds].to_numpy()
    return intact_shedding_notes(grid, demands[demands.sum(axis=1).argmax()])


def intact_shedding_notes(grid: Grid, demand_mw: np.ndarray) -> tuple[str, ...]:
    """One note, or none if the intact grid can serve this demand."""
    units, loads = grid.units, grid.loads
    topology = Topology(grid)
    dark = topology.dark_nodes()
    model = Model("least shedding")
    operation = add_operation(model, grid, demand_mw * ~dark[loads.node])
    model.minimize(operation.shed @ (loads.consumes * 1.0))
    solution = solve(model)
    if solution.status == "infeasible":  # the study itself says why
        return ()
    solution.require_optimal()
    unfed_mw = np.maximum(demand_mw, 0) * dark[loads.node]
    shed_mw = np.maximum(solution[operation.shed], 0) + unfed_mw
    if shed_mw.sum() <= _NEGLIGIBLE_MW:
        return ()
    order = np.argsort(-shed_mw, kind="stable")[: np.count_nonzero(shed_mw > _NEGLIGIBLE_MW / len(shed_mw))]
    buses = some((f"bus {bus}" for bus in dict.fromkeys(loads.bus[order])), 3)
    sentences = [f"{OPENING}, {shed_mw.sum():,.1f} MW are shed, at {buses}."]
    if unfed_mw.any():
        sentences.append(
            f"No grid-forming source reaches {unfed_mw.sum():,.1f} MW of it: look for open switches, elements out of "
            "service, or a missing ext_grid."
        )
    network = operation.network
    sentences += (congestion := list(_ratings(grid, np.abs(solution.dual(network.flow)))))
    if len(full := np.flatnonzero(solution.dual(network.link) < -_NEGLIGIBLE_PRICE)):
        sentences.append(f"At max_p_mw: {some(map(grid.links.name, full.tolist()))}.")
    wanted = (solution.dual(operation.output) < -_NEGLIGIBLE_PRICE) & ~dark[units.node]
    if congestion:  # which leaves many units at their true maximum, and to no blame
        wanted &= units.max_assumed | np.isfinite(units.slack_angle_rad)
    sentences += _capacity(grid, wanted, np.maximum(demand_mw, 0).sum())
    return (" ".join(sentences),)


def _ratings(grid: Grid, relief: np.ndarray) -> Iterator[str]:
    """`relief` is what a MW more of each branch's rating would save."""
    branches = grid.branches
    binding = np.argsort(-relief, kind="stable")[: np.count_nonzero(relief > _NEGLIGIBLE_PRICE)]
    if not len(binding):
        return
    yield f"Ratings that bind: {some(f'{branches.name(k)} ({branches.rating_mw[k]:,.5g} MW)' for k in binding)}."
    for element in np.unique(branches.element[binding]):
        ratings = branches.rating_mw[binding[branches.element[binding] == element]]
        nines = [mw for mw in ratings if f"{mw:.5g}".replace(".", "").strip("0") in ("999", "9999", "99999")]
        table = element.split("_")[0]
        if nines:
            alike = np.isclose(branches.rating_mw[branches.element == element], nines[0]).sum()
            yield (
                f"{nines[0]:,.5g} MW, the rating of {counted(alike, 'row')} of net.{table}, looks like a placeholder: "
                "a max_loading_percent of 0 makes a branch unrated."
            )
        elif element == "impedance":
            yield "An impedance is rated at sn_mva. If that is only its base, set max_loading_percent to 0."


def _capacity(grid: Grid, wanted: np.ndarray, demand_mw: float) -> Iterator[str]:
    """`wanted` marks the units of which more would save load."""
    units = grid.units
    capacity_mw = np.maximum(units.max_mw, 0).sum()
    if capacity_mw < demand_mw:
        yield f"The units in service give {capacity_mw:,.1f} MW at most, for a load of {demand_mw:,.1f} MW."
        if 0 < _LOAD_IN_KW * capacity_mw < demand_mw:
            yield "Are the loads in kW?"
    is_slack = np.isfinite(units.slack_angle_rad)
    causes = (
        (wanted & is_slack, "Slack at its max_p_mw, which a power flow would ignore"),
        (wanted & units.max_assumed, "Without max_p_mw, and so held to the set point"),
        (wanted & ~units.controllable, "Not controllable, and so held to the set point"),
        (wanted & units.controllable & ~units.max_assumed & ~is_slack, "At max_p_mw"),
    )
    for marked, cause in causes:
        if marked.any():
            named = (f"{units.name(k)} ({units.max_mw[k]:,.5g} MW)" for k in np.flatnonzero(marked).tolist())
            yield f"{cause}: {some(named, 3)}."
