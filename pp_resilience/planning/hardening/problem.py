"""The arguments of `plan_hardening`, checked and read into arrays."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...grid import Grid, read_grid
from ...grid.arguments import (
    demand_mw,
    line_probabilities,
    number,
    per_label,
    repair_durations,
    shed_price,
    whole_number,
)
from ...grid.columns import flags
from ...inputs import resolve_labels
from .fleet import Fleet, read_fleet
from .threat import Threat


@dataclass(frozen=True, kw_only=True)
class Problem:
    grid: Grid
    fleet: Fleet
    threat: Threat
    demand_mw: np.ndarray  # hours by loads, as scheduled for
    storm_factor: np.ndarray  # hours by loads: what the second stage multiplies the scheduled load by
    shed_price: np.ndarray
    curtailment_cost: float
    spinning_reserve: float
    regulation_up: float
    regulation_down: float

    @property
    def hours(self) -> int:
        return len(self.demand_mw)

    @property
    def top_price(self) -> float:
        """The unit in which the second stage is priced inside the solvers, so that their tolerances mean MW."""
        return float(self.shed_price.max(initial=self.curtailment_cost)) or 1.0


def read_problem(net: Any, settings: dict[str, Any]) -> Problem:
    grid = read_grid(net, cost_segments=whole_number(settings["cost_segments"], "cost_segments", at_least=1))
    threat = _read_threat(net, grid, settings)
    demand = storm = demand_mw(grid, settings["load_scale"], threat.hours)
    if settings["storm_load_scale"] is not None:
        storm = demand_mw(grid, settings["storm_load_scale"], threat.hours, what="storm_load_scale")
    for hour, load in np.argwhere((demand == 0) & (storm != 0))[:1]:
        raise InputError(
            f"storm_load_scale gives {grid.loads.name(load)} a demand in hour {hour}, where load_scale gives it "
            "none. Give it some in load_scale too."
        )
    if not isinstance(settings["commitment"], bool | np.bool_):
        raise InputError(f"commitment is {settings['commitment']!r}. Give True or False.")
    return Problem(
        grid=grid,
        fleet=read_fleet(
            net,
            grid,
            np.where(abs(storm) > abs(demand), storm, demand),
            commitment=bool(settings["commitment"]),
        ),
        threat=threat,
        demand_mw=demand,
        storm_factor=np.divide(storm, demand, out=np.ones(demand.shape), where=demand != 0),
        shed_price=shed_price(grid, settings["voll"]),
        curtailment_cost=number(settings["curtailment_cost"], "curtailment_cost"),
        spinning_reserve=number(settings["spinning_reserve"], "spinning_reserve"),
        regulation_up=number(settings["regulation_up"], "regulation_up", at_most=1.0),
        regulation_down=number(settings["regulation_down"], "regulation_down", at_most=1.0),
    )


def _read_threat(net: Any, grid: Grid, settings: dict[str, Any]) -> Threat:
    threshold = number(settings["threshold"], "threshold", at_most=1.0)
    max_outages = whole_number(settings["max_outages"], "max_outages")
    before = line_probabilities(grid, settings["failure_probability"], "failure_probability")
    after = np.zeros(before.shape)
    if settings["hardened_probability"] is not None:
        after = line_probabilities(grid, settings["hardened_probability"], "hardened_probability")
        if len(after) != len(before):
            raise InputError(
                f"hardened_probability covers {len(after)} hours, but failure_probability has {len(before)}. "
                "Make them equal."
            )
    as_is, hardened = ((table >= threshold) & (table > 0) for table in (before, after))
    branches = np.flatnonzero(as_is.any(axis=0))
    as_is, hardened, labels = as_is[:, branches], hardened[:, branches], grid.lines[branches]
    hardenable = labels.isin(_hardenable(net, settings["hardening"]))
    cost = settings["hardening_cost"]
    if isinstance(cost, Mapping | pd.Series):
        cost = pd.Series(cost, dtype=object)
        cost = cost.set_axis(resolve_labels(net, "line", cost.index, what="hardening_cost"))
    cost = per_label(cost, grid.line_labels, "hardening_cost", needed=labels[hardenable])
    return Threat(
        branches=branches,
        fails_as_is=as_is,
        fails_hardened=hardened,
        repair_h=repair_durations(grid, settings["repair_hours"], len(before))[branches],
        max_outages=min(max_outages, len(branches)),
        hardenable=hardenable,
        hardening_cost=cost.loc[labels].to_numpy(float),
        budget=np.inf if settings["budget"] is None else number(settings["budget"], "budget"),
    )


def _hardenable(net: Any, hardening: bool | Iterable[Any]) -> pd.Index:
    """A line that the net marks as hardened cannot be hardened again."""
    lines = net.line.index[~flags(net.line, "line", "hardened", False)]
    if isinstance(hardening, bool | np.bool_):
        return lines if hardening else lines[:0]
    if isinstance(hardening, str) or not isinstance(hardening, Iterable):
        raise InputError(
            f"hardening is {hardening!r}. Give True, False, or a list of the lines to choose from."
        )
    return lines.intersection(resolve_labels(net, "line", hardening, what="hardening"))
