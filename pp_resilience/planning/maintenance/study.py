"""The checked inputs of a maintenance study, with equal hours merged into one case."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...grid import Grid
from ...grid.arguments import cells, demand_mw, flag, per_label, shed_price, table_by_hour
from ...inputs import resolve_labels
from ...operation.network import Operation, add_operating_cost
from ...operation.substations import Substations
from ...solver import Expression, Model
from ..schedule import Jobs
from .scenarios import scenario_weights


@dataclass(frozen=True, kw_only=True, eq=False)
class Cases:
    """The distinct hours of all scenarios. They differ only in demand and in the renewable power on offer."""

    demand_mw: np.ndarray  # cases by loads
    upper_mw: np.ndarray  # cases by units
    lower_mw: np.ndarray  # by unit
    renewable: np.ndarray  # positions of the units whose power is on offer, to be taken or curtailed
    curtailment_price: np.ndarray  # for each of these
    shed_price: np.ndarray

    def __len__(self) -> int:
        return len(self.demand_mw)

    def take(self, rows: Any) -> "Cases":
        return replace(self, demand_mw=self.demand_mw[rows], upper_mw=self.upper_mw[rows])

    def curtailed_mw(self, output_mw: Any, rows: Any) -> Any:
        return self.upper_mw[rows][..., self.renewable] - output_mw[..., self.renewable]

    def add_cost(self, model: Model, operation: Operation, rows: Any) -> Expression:
        """The operating cost of the cases in `rows`."""
        curtailment = self.curtailed_mw(operation.output, rows) @ self.curtailment_price
        return add_operating_cost(model, operation, self.shed_price) + curtailment


@dataclass(frozen=True, kw_only=True, eq=False)
class Study:
    stations: Substations
    jobs: Jobs
    cases: Cases
    case_of: np.ndarray  # scenarios by hours
    weights: np.ndarray
    solver: str

    def scenario(self, number: int) -> "Study":
        """The study if this scenario were certain."""
        rows, case_of = np.unique(self.case_of[number], return_inverse=True)
        return replace(self, cases=self.cases.take(rows), case_of=case_of[None], weights=np.ones(1))

    def expected(self, by_case: np.ndarray) -> np.ndarray:
        """The mean over scenarios in each hour. What is impossible in one scenario is so whatever its weight."""
        values = by_case[self.case_of]
        impossible = np.isposinf(values)
        return np.where(impossible.any(axis=0), np.inf, self.weights @ np.where(impossible, 0, values))


def read_scenarios(net: Any, renewable_mw: Any, weights: Any) -> tuple[list[pd.DataFrame], np.ndarray]:
    """Tables of hours by the labels of `net.sgen`, and their probabilities."""
    if renewable_mw is None:
        return [], scenario_weights(weights, 1)
    given = [renewable_mw] if isinstance(renewable_mw, pd.DataFrame | Mapping) else renewable_mw
    if not isinstance(given, list | tuple) or not given:
        raise InputError("renewable_mw must be a list of scenarios, each a table of hours by sgen.")
    tables = [_scenario_table(net, table, f"renewable_mw[{number}]") for number, table in enumerate(given)]
    for number, table in enumerate(tables):
        if len(table) != len(tables[0]) or set(table) != set(tables[0]):
            raise InputError(
                f"renewable_mw[{number}] has {len(table)} hours for sgen {table.columns.tolist()[:10]}, but "
                f"renewable_mw[0] has {len(tables[0])} for sgen {tables[0].columns.tolist()[:10]}. "
                "Give every scenario the same hours and units."
            )
    return [table[tables[0].columns] for table in tables], scenario_weights(weights, len(tables))


def _scenario_table(net: Any, table: Any, what: str) -> pd.DataFrame:
    table = table_by_hour(table, what, "sgen")
    labels = resolve_labels(net, "sgen", table.columns.tolist(), what=what)
    return pd.DataFrame(cells(table.set_axis(labels, axis=1), what), columns=labels)


def read_cases(
    net: Any,
    grid: Grid,
    scenarios: list[pd.DataFrame],
    load_scale: Any,
    *,
    voll: Any,
    curtailment_cost: Any,
    unit_minimums: bool,
) -> tuple[Cases, np.ndarray]:
    """The distinct cases, and the case of each scenario and hour."""
    flag(unit_minimums, "unit_minimums")
    units, demand = grid.units, demand_mw(grid, load_scale, len(scenarios[0]) if scenarios else None)
    count, hours = max(len(scenarios), 1), len(demand)
    upper, renewable = np.tile(units.max_mw, (count, hours, 1)), ~units.controllable
    sgens = np.flatnonzero(units.element == "sgen")
    for number, table in enumerate(scenarios):
        _check_no_loads(grid, table.columns)
        listed = sgens[np.isin(units.label[sgens], table.columns)]
        upper[number][:, listed], renewable[listed] = table[units.label[listed].tolist()].to_numpy(), True
    prices = per_label(curtailment_cost, net.sgen.index.rename("sgen"), "curtailment_cost", default=0.0)
    price = np.full(len(units), curtailment_cost if np.isscalar(curtailment_cost) else 0.0, float)
    price[sgens] = prices.loc[units.label[sgens].tolist()].to_numpy()
    every = np.c_[np.tile(demand, (count, 1)), upper.reshape(count * hours, -1)]
    distinct, case_of = np.unique(every, axis=0, return_inverse=True)
    cases = Cases(
        demand_mw=distinct[:, : len(grid.loads)],
        upper_mw=distinct[:, len(grid.loads) :],
        lower_mw=np.where(renewable, 0.0, units.min_mw if unit_minimums else units.floor_mw),
        renewable=np.flatnonzero(renewable),
        curtailment_price=price[renewable],
        shed_price=shed_price(grid, voll),
    )
    return cases, case_of.reshape(count, hours)


def _check_no_loads(grid: Grid, sgens: pd.Index) -> None:
    for label in sgens[sgens.isin(grid.loads.label[grid.loads.element == "sgen"])][:1]:
        raise InputError(f"renewable_mw names sgen {label}, whose p_mw is negative. Set it to 0 or more.")
