"""The best lines to open after one set of outages, with proof."""

import numpy as np

from ...operation.big_m import make_switchable
from ...operation.network import add_operation
from ...operation.worst_case import Outages, affordable_sets
from ...solver import Model, solve
from .design import Catalogue
from .study import TOLERANCE_MW, padded, unpadded

_MOST_WORK = 400_000  # switchings times nodes, up to which trying them all beats a MIP


def settle_switching(catalogue: Catalogue, out: Outages, floor_mw: float, time_limit_s: float) -> None:
    """Give the catalogue a set's best switching and its floor. `floor_mw` is a floor known already."""
    study = catalogue.built.study
    if catalogue.shedding[out] > floor_mw + TOLERANCE_MW:
        lines = tuple(np.setdiff1d(np.flatnonzero(study.switchable), out).tolist())
        most = _MOST_WORK // study.grid.node_count
        choices = affordable_sets(lines, (1.0,) * len(lines), study.max_switched, most)
        if choices is None:
            floor_mw = max(floor_mw, _solve_mip(catalogue, out, np.array(lines), time_limit_s))
        else:
            try_switchings(catalogue, out, choices)
            floor_mw = catalogue.shedding[out]
    catalogue.floor[out] = min(floor_mw, catalogue.shedding[out])


def try_switchings(catalogue: Catalogue, out: Outages, choices: np.ndarray) -> None:
    """Keep the best of these padded sets of lines to open, and the first among equals."""
    if len(choices):
        sets = np.c_[np.tile(padded([out], len(out)), (len(choices), 1)), choices]
        costs = catalogue.built.costs(sets, tolerant=True)[0]
        best = int(np.argmax(costs <= costs.min() + TOLERANCE_MW))
        opened = tuple(line for line in unpadded(choices[[best]])[0] if line not in out)
        catalogue.improve(out, float(costs[best]), opened)


def _solve_mip(catalogue: Catalogue, out: Outages, lines: np.ndarray, time_limit_s: float) -> float:
    built, model = catalogue.built, Model("switching")
    study, dead = built.study, built.mask(out)
    opened = model.binaries("opened", lines.size)
    model.add("most opened", opened.sum() <= study.max_switched)
    switchable = make_switchable(
        built.grid,
        built.hour.position[lines],
        1 - opened,
        study.transfer_mw,
        out=dead,
        max_open=study.max_switched,
    )
    model.minimize(
        add_operation(model, built.grid, built.demand_mw, out=dead, switchable=switchable).shed @ study.price
    )
    hint = [(opened, np.isin(lines, catalogue.opened[out]))]
    solution = solve(model, solver=study.solver, gap=1e-7, time_limit_s=time_limit_s, hint=hint)
    solution.require_optimal_or_time_limit()
    if solution.found:
        chosen = tuple(lines[solution[opened] > 0.5].tolist())
        fewer = [chosen[:place] + chosen[place + 1 :] for place in range(len(chosen))]
        try_switchings(catalogue, out, padded([*fewer, chosen], len(chosen)))
    return solution.bound
