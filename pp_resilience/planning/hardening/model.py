"""Robust unit commitment with line hardening. Equation numbers: Yang et al., doi:10.1109/TPWRS.2024.3406712.

    min over the first stage (14-27) and hardening of   its cost (2)
        + max over the uncertainty set (7-12) of   min over the second stage (28-34) of   its cost (3)

The two stages are in `unit_commitment/model.py`, with their assumptions. Beyond those:
- Any unit can run an island.
- Only lines fail, each at most once.
- Hardening undoes failures inside the master, in place of the endogenous cut (38), which can cut off the optimum.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic

import numpy as np

from ...grid import Grid
from ...operation.big_m import make_switchable, transfer_bound_mw
from ...solver import Constraints, Expression, Model, Variables
from ..unit_commitment.model import CommitmentStage, PowerFlow, add_first_stage, add_second_stage
from .data import EndogenousUncertaintySet, Failure, HardeningData

HourlyContingency = tuple[int, tuple[Failure, ...]]
"""An hour, and the failures that keep lines out in it unless hardening undoes them."""


@dataclass(frozen=True, kw_only=True)
class HardeningModel(Generic[PowerFlow]):
    model: Model
    first_stage: CommitmentStage[PowerFlow]
    hardened: Variables  # x
    budget: Constraints
    worst_cost: Variables  # eta, in units of `price_scale`


def build_master(
    data: HardeningData, add_power_flow: Callable[[Model, Grid, Expression], PowerFlow], *, shedding: bool
) -> HardeningModel[PowerFlow]:
    """Eq. 1 and 2. `worst_cost` is bounded only by the rows that a method adds, one for each history (eq. 37)."""
    model, uncertainty = Model("hardening"), data.uncertainty
    first_stage = add_first_stage(model, data, add_power_flow, shedding=shedding)
    hardened = model.binaries("hardened", len(uncertainty), allowed=uncertainty.hardenable)
    investment = hardened @ uncertainty.hardening_cost
    budget = model.add("budget", investment <= uncertainty.budget)
    worst_cost = model.variables("cost of the worst history")
    model.minimize(first_stage.cost + investment + worst_cost * data.price_scale)
    return HardeningModel(
        model=model, first_stage=first_stage, hardened=hardened, budget=budget, worst_cost=worst_cost
    )


def add_uncertainty_set(
    model: Model, uncertainty: EndogenousUncertaintySet, hardened: np.ndarray
) -> tuple[Variables, Expression]:
    """Eq. 7-12 for a given hardening. Returns, as hours by lines, `fails` (gamma) and `out` (1 - I)."""
    can_fail = uncertainty.can_fail(hardened)  # eq. 7, 12
    hours, lines = can_fail.shape
    fails = model.binaries("fails", can_fail.shape, allowed=can_fail)
    lag = (np.arange(hours)[:, None] - np.arange(hours))[:, :, None]
    now, then, line = np.nonzero((lag >= 0) & (lag < uncertainty.repair_h) & can_fail)
    out = fails[then, line].sum_by(now * lines + line, hours * lines).reshape(hours, lines)  # eq. 8, 11
    model.add("fails at most once", fails.sum(axis=0) <= 1)  # eq. 9
    model.add("at most K lines out", out.sum(axis=1) <= uncertainty.max_outages)  # eq. 10
    return fails, out


def add_history_cost(model: Model, out: Expression, sets: np.ndarray, cost: np.ndarray) -> Expression:
    """The second-stage cost of `out`, from its `cost` for each hour and padded set of lines.

    Maximised, this stands for eq. 36, and needs no bound on dual values. Only sets with a cost get a variable.
    """
    (hours, lines), width = out.shape, sets.shape[1]
    hour, row = np.nonzero(cost)
    members = sets[row]
    spare = (members < 0).sum(axis=1)
    # A full set's variable is integer by itself: no other full set fits the lines that are out.
    chosen = model.variables("set that is out", hour.size, upper=1.0, integer=spare > 0)
    entry, place = np.nonzero(members >= 0)
    used = chosen[entry].sum_by(hour[entry] * lines + members[entry, place], hours * lines)
    model.add("one set an hour", chosen.sum_by(hour, hours) <= 1)
    model.add("its lines are out", used.reshape(hours, lines) <= out)
    model.add("and no others", out.sum(axis=1) + (chosen * spare).sum_by(hour, hours) <= width)
    return chosen @ cost[hour, row]


def in_service(hardened: Variables, failures: Sequence[Failure]) -> Expression:
    """Eq. 12 for given failures: 1 for each that the hardening decision makes impossible."""
    line, as_is, once_hardened = np.array(failures, int).reshape(-1, 3).T
    return hardened[line] * (as_is - once_hardened) + (1 - as_is)


def add_contingency(
    master: HardeningModel, data: HardeningData, contingency: HourlyContingency
) -> Expression:
    """Eq. 37 for one hour: a copy of the second stage, in which a line whose failure is undone is in service."""
    grid, (hour, failures) = data.grid, contingency
    demand = data.demand_mw * data.storm_factor
    most_fed_in = (
        data.limits.ceiling_mw.sum() - demand.clip(max=0).sum(axis=1).min() + grid.links.max_mw.sum()
    )
    switchable = make_switchable(
        grid,
        data.uncertainty.branches[[line for line, _, _ in failures]],
        in_service(master.hardened, failures),
        max(transfer_bound_mw(grid, demand), float(most_fed_in)),
        max_open=len(failures),
    )
    allowed = master.first_stage.range.hour(hour)
    return add_second_stage(master.model, data, allowed, switchable=switchable).cost
