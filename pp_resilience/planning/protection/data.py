"""The arguments of `plan_protection` as checked arrays. A design marks, by `grid.lines`, what is hardened or built."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...errors import InputError, ResilienceWarning
from ...grid import Grid, read_grid
from ...grid.arguments import number, per_line, shed_price, table_by_hour
from ...grid.columns import flags
from ...hazard import Exposure
from ...hazard.scope import LOST_LOAD_SCOPE, scope_in
from ...inputs.labels import LabelFinder
from ...inputs.remarks import counted
from ...operation.demand import DemandProfile, read_demand
from ...operation.importance import with_importance
from ...operation.monte_carlo import prepare_simulation
from ...operation.outages import OutageModel, read_outage_model
from ...operation.restoration import coupling_choices
from ..candidates import as_new_lines, read_candidates, with_all_built
from ..hardened import is_hardened
from .risk import RiskMeasure
from .storms import Storms, Variant, in_the_same_storms

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_BUDGET_ROUNDING = 1e-9
_TOKEN_PRICE = 1e-5  # of the highest


@dataclass(frozen=True)
class ProtectionData:
    grid: Grid  # with every candidate built
    is_candidate: np.ndarray
    is_option: np.ndarray  # can be built, or can be hardened to some effect
    price: np.ndarray  # as given, and as the budget counts it
    yearly_share: float  # of a price
    budget: float
    storms: Storms
    demand: DemandProfile
    shed_price: np.ndarray
    risk: RiskMeasure

    @cached_property
    def yearly_cost(self) -> np.ndarray:
        return self.price * self.yearly_share

    @property
    def nothing(self) -> np.ndarray:
        return np.zeros(self.price.size, bool)

    def affords(self, design: np.ndarray, budget: float) -> bool:
        return bool(self.price @ design <= budget * (1 + _BUDGET_ROUNDING))


@dataclass(frozen=True)
class ProtectionInputs:
    """What the search needs, and what only the result does."""

    data: ProtectionData
    built_net: pandapowerNet
    new_lines: pd.DataFrame  # every candidate, by its label in `built_net`
    settings: dict[str, Any]
    notes: tuple[str, ...]


def read_inputs(net: pandapowerNet, arguments: dict[str, Any]) -> ProtectionInputs:
    own = read_grid(net, priced=False)
    settings = _checked(net, own, arguments)
    candidates = settings["candidates"]
    built_net = net if candidates is None else with_all_built(net, candidates)
    new_lines = as_new_lines(
        net, pd.DataFrame({"cost": []}).rename_axis("candidate") if candidates is None else candidates
    )
    grid = own if candidates is None else read_grid(built_net, priced=False)
    is_candidate = grid.lines.isin(new_lines.index)

    repairs = _repairs_with_new_lines(own, grid, settings["repair_hours"], settings["restoration"])

    def outage_model(source: Any, what: str) -> OutageModel:
        return read_outage_model(built_net, grid, source, *repairs, what=what)

    storm = _of_own_lines(own, settings["failure_probability"], "failure_probability")
    as_is = outage_model(storm, "failure_probability")
    notes = [*own.notes, *as_is.notes, *_check_restoration(net, as_is)]
    can_fail = np.isin(np.arange(is_candidate.size), as_is.failures.lines)
    price, is_priced = _hardening_prices(net, own, grid, settings["hardening_cost"])
    price[is_candidate] = new_lines.cost.loc[grid.lines[is_candidate]]
    is_hardenable = is_priced & can_fail
    if settings["hardening_cost"] is not None and (left_out := int((can_fail & ~is_priced).sum())):
        notes.append(
            f"Left as they are, being hardened already or without a cost: {counted(left_out, 'line')} at risk."
        )

    hardened = settings["hardened_probability"]
    if hardened is None and isinstance(storm, Exposure):
        hardened = storm.hardened
        if hardened is None and is_hardenable.any():
            doubt = (
                "This exposure has no hardened curves, so hardened lines never fail. Expose the net again."
            )
            warnings.warn(doubt, ResilienceWarning, stacklevel=3)
    if hardened is None:
        notes += ["Hardened lines never fail."] * bool(is_hardenable.any())
        variants = [_never_failing(as_is, is_hardenable)]
    else:
        what = "hardened_probability"
        model = outage_model(_of_own_lines(own, hardened, what), what)
        model = model if isinstance(hardened, Exposure) else replace(as_is, failures=model.failures)
        variants = [in_the_same_storms(model, hardened, as_is, storm, is_hardenable, what)]
    if (new := settings["candidate_probability"]) is not None:
        what = "candidate_probability"
        model = outage_model(_by_new_label(new, new_lines), what)
        variants.append(in_the_same_storms(model, new, as_is, storm, is_candidate, what))
    elif is_candidate.any():
        notes.append("New lines never fail.")

    storm_probability = None
    if len(as_is.failures.storm_weights) > 1:
        study = (settings[name] for name in ("load_scale", "repair_hours", "seed", "restoration"))
        storm_probability = with_importance(prepare_simulation(net, storm, *study)).storm_probability
    per_year = settings["storms_per_year"]
    risk = RiskMeasure(
        (as_is.failures.storms_per_year or 1.0) if per_year is None else per_year, settings["tail_weight"]
    )
    data = ProtectionData(
        grid=grid,
        is_candidate=is_candidate,
        is_option=is_hardenable | is_candidate,
        price=price,
        yearly_share=capital_recovery_factor(settings["lifetime_years"], settings["discount_rate"]),
        budget=np.inf if settings["budget"] is None else settings["budget"],
        storms=Storms(
            as_is, tuple(variants), storm_probability, settings["seed"], keeps_all_hours=risk.tail_weight > 0
        ),
        demand=read_demand(grid, settings["load_scale"], None if as_is.restoration else as_is.failures.hours),
        shed_price=_shed_prices(grid, settings["voll"]),
        risk=risk,
    )
    if per_year is None and as_is.failures.storms_per_year is None:
        notes.append(
            "The storm is taken to come once a year. Give storms_per_year if the costs are yearly and it is rarer."
        )
    notes += [*scope_in(storm.notes if isinstance(storm, Exposure) else ()), LOST_LOAD_SCOPE]
    return ProtectionInputs(data, built_net, new_lines, settings, tuple(notes))


def capital_recovery_factor(lifetime_years: float | None, discount_rate: float | None) -> float:
    """The equal payment at the end of each year that repays 1. Without a lifetime, costs are yearly already."""
    if lifetime_years is None:
        return 1.0
    if not discount_rate:
        return 1 / lifetime_years
    return discount_rate / (1 - (1 + discount_rate) ** -lifetime_years)


def _checked(net: pandapowerNet, grid: Grid, arguments: dict[str, Any]) -> dict[str, Any]:
    settings = dict(arguments)

    def refuse_without(name: str, needed: str) -> None:
        if settings[name] is not None and settings[needed] is None:
            raise InputError(f"{name} has no effect without {needed}. Give both, or leave it out.")

    if settings["hardening_cost"] is None and settings["candidates"] is None:
        raise InputError("There is nothing to choose from. Give hardening_cost, candidates, or both.")
    refuse_without("hardened_probability", "hardening_cost")
    refuse_without("candidate_probability", "candidates")
    refuse_without("discount_rate", "lifetime_years")
    if settings["lifetime_years"] is not None and settings["discount_rate"] is None:
        raise InputError("lifetime_years needs a discount_rate, such as 0.06. Give 0 for none.")
    if isinstance(settings["budget"], float) and settings["budget"] == np.inf:
        settings["budget"] = None
    limits: dict[str, dict[str, float]] = {
        "budget": {},
        "storms_per_year": {},
        "lifetime_years": {"at_least": 1},
        "discount_rate": {"at_most": 1},
    }
    for name, limit in limits.items():
        settings[name] = None if settings[name] is None else number(settings[name], name, **limit)
    settings["tail_weight"] = number(settings["tail_weight"], "tail_weight", at_most=1)
    if settings["budgets"] is not None:
        if np.ndim(settings["budgets"]) != 1:
            raise InputError(f"budgets is {settings['budgets']!r}. Give a list of numbers.")
        settings["budgets"] = sorted({number(budget, "budgets") for budget in settings["budgets"]})
    if settings["candidates"] is not None:
        settings["candidates"] = read_candidates(net, settings["candidates"])
    for name in ("hardening_cost", "repair_hours"):
        settings[name] = grid.line_finder.keyed_by_label(settings[name], name)
    return settings


def _of_own_lines(grid: Grid, source: Any, what: str) -> Any:
    """By label, and checked against the net as given, before a label or name could be taken for a candidate's."""
    if isinstance(source, Exposure):
        grid.line_finder.distinct(source.failure_probability.columns, what)
        return source
    table = table_by_hour(source, what, "line")
    return table.set_axis(grid.line_finder.distinct(table.columns, what), axis=1)


def _shed_prices(grid: Grid, voll: Any) -> np.ndarray:
    """Load that is free to shed gets a token price, or it would be shed needlessly and not be counted."""
    price = shed_price(grid, voll)
    if grid.loads.consumes.any() and not price.any():
        raise InputError("voll is 0, so no line can pay. Give the price of lost load per MWh.")
    return np.maximum(price, _TOKEN_PRICE * price.max(initial=0.0) * grid.loads.consumes)


def _repairs_with_new_lines(own: Grid, grid: Grid, repair_hours: Any, restoration: Any) -> tuple[Any, Any]:
    """Values by line are for the net's own. A new line takes the longest `repair_hours`, or its voltage's default."""
    if isinstance(repair_hours, Mapping) or np.ndim(repair_hours):
        given = per_line(own, repair_hours, "repair_hours", needed=own.lines)
        repair_hours = given.reindex(grid.line_labels, fill_value=given.max())
    for name in ("outage_repair_hours", "collapse_repair_hours"):
        if isinstance(hours := getattr(restoration, name, None), list | tuple | np.ndarray):
            restoration = replace(restoration, **{name: per_line(own, hours, name)})
    return repair_hours, restoration


def _check_restoration(net: pandapowerNet, model: OutageModel) -> list[str]:
    if choices := coupling_choices(model.restoration):
        raise InputError(
            f"plan_protection cannot plan for {choices[0]}, with which one line's outage depends on the others. "
            "Plan without, and give the plan to worth with them."
        )
    if flags(net.storage, "storage", "grid_forming", False).any():
        return ["Storage carries no island here, as it does in assess, so the loss may be overstated."]
    return []


def _hardening_prices(net: pandapowerNet, own: Grid, grid: Grid, cost: Any) -> tuple[np.ndarray, np.ndarray]:
    """By `grid.lines`: the price, and whether there is one."""
    if cost is None:
        return np.zeros(len(grid.lines)), np.zeros(len(grid.lines), bool)
    is_partial = isinstance(cost, Mapping | pd.Series)
    price = per_line(own, cost, "hardening_cost", default=np.nan if is_partial else None)
    price = price.mask(is_hardened(net)).reindex(grid.lines)
    return np.array(price.fillna(0.0), float), price.notna().to_numpy()


def _never_failing(as_is: OutageModel, lines: np.ndarray) -> Variant:
    failures = replace(as_is.failures, lines=np.empty(0, int), failed_by=as_is.failures.failed_by[:, :, :0])
    return Variant(replace(as_is, failures=failures), lines, np.zeros(len(failures.storm_weights), int))


def _by_new_label(source: Any, new_lines: pd.DataFrame) -> Any:
    """A table or an exposure of the candidates, under the labels that they take in the net."""
    what = "candidate_probability"
    table = (
        source.failure_probability
        if isinstance(source, Exposure)
        else table_by_hour(source, what, "candidate")
    )
    candidates = new_lines.reset_index(names="line").set_index("candidate")
    names = candidates["name"].dropna().to_dict() if "name" in candidates else {}
    given = LabelFinder("candidate", candidates.index, names).distinct(table.columns, what)
    labels = pd.Index(candidates.line.loc[given])
    if not isinstance(source, Exposure):
        return table.set_axis(labels, axis=1)
    share = source.collapse_share
    return replace(
        source,
        failure_probability=table.set_axis(labels, axis=1),
        collapse_share=None if share is None else share.reindex(table.columns).set_axis(labels),
    )
