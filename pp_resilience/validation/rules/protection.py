"""The rules of a protection plan: what was offered and at what price, the budget, and islands without a source.

Its loss is an estimate over sampled storms, of which it keeps only a few hours. `worth` measures that anew.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...grid.arguments import demand_mw, per_line, table_by_hour
from ...operation.states import INTACT
from .audit import Audit
from .network import check_capacity, check_no_switching, check_sources

_ROUNDING = 1e-6  # relative
_DAY = 24


def check(audit: Audit) -> None:
    _check_choices(audit)
    _check_money(audit)
    _check_alternatives(audit)
    check_capacity(audit)
    check_no_switching(audit)
    _check_demand(audit)
    _check_outages(audit)
    check_sources(audit)


def _prices(audit: Audit) -> pd.Series:
    """By chosen line, from the settings. NaN for one that was not offered."""
    plan, cost, candidates = audit.plan, audit.settings["hardening_cost"], audit.settings["candidates"]
    own = audit.net.line.index.drop(plan.new_lines.index)
    if cost is None:
        hardening = pd.Series(np.nan, own)
    elif isinstance(cost, Mapping | pd.Series):
        hardening = per_line(audit.grid, cost, "hardening_cost", default=np.nan)
    else:
        hardening = pd.Series(np.broadcast_to(np.asarray(cost, float), len(own)), own)
    building = plan.new_lines.candidate.map({} if candidates is None else candidates.cost.to_dict())
    lines = plan.investments.index
    prices = np.where(_is_built(audit), building.reindex(lines), hardening.reindex(own).reindex(lines))
    return pd.Series(prices, lines, float)


def _is_built(audit: Audit) -> pd.Series:
    return audit.plan.investments.action == "build"


def _yearly(audit: Audit) -> pd.Series:
    """Each price over the present value of 1 paid at the end of each year of the lifetime."""
    years, rate = audit.settings["lifetime_years"], audit.settings["discount_rate"]
    if years is None:
        return _prices(audit)
    return _prices(audit) / (-np.expm1(-years * np.log1p(rate)) / rate if rate else years)


def _check_choices(audit: Audit) -> None:
    chosen, built, candidates = audit.plan.investments, audit.plan.new_lines, audit.settings["candidates"]
    for line in chosen.index[_prices(audit).isna() | ~chosen.action.isin(("harden", "build"))]:
        audit.require("offered", False, f"line {line}", "is chosen, but was not offered for that")
    audit.require(
        "once", chosen.index.is_unique and built.candidate.is_unique, "plan", "chooses a line twice"
    )
    is_paid = set(built.index) == set(chosen.index[_is_built(audit)])
    audit.require("new lines", is_paid, "plan", "builds other lines than it pays for")
    if candidates is not None:
        offered = candidates.select_dtypes("number").drop(columns="cost").reindex(built.candidate)
        audit.equal("new lines", built[offered.columns].fillna(-1), offered.fillna(-1), 0.0)


def _check_money(audit: Audit) -> None:
    chosen, prices, budget = audit.plan.investments, _prices(audit), audit.settings["budget"]
    spent = prices.sum()
    audit.equal("price", chosen.cost, prices, _ROUNDING * spent)
    audit.equal("yearly cost", chosen.yearly_cost, _yearly(audit), _ROUNDING * _yearly(audit).sum())
    is_within = budget is None or spent <= budget * (1 + _ROUNDING)
    audit.require("budget", is_within, "chosen lines", f"cost {spent:g}, above {budget}")
    curve = audit.plan.budget_curve
    audit.at_most("budget curve", curve.investment, curve.index * (1 + _ROUNDING), 0.0)


def _check_alternatives(audit: Audit) -> None:
    total, objective = audit.plan.alternatives.total_cost, audit.plan.objective
    objective -= audit.plan.costs.get("ac_shedding", 0.0)  # the alternatives are in DC
    audit.equal("alternatives", total[["plan"]], objective, _ROUNDING * objective)
    audit.at_least("no worse than the alternatives", total, objective, _ROUNDING * objective)


def _check_demand(audit: Audit) -> None:
    """After its last hour a profile starts again: all of it if it is short, or else its last whole days."""
    profile = demand_mw(audit.grid, audit.settings["load_scale"])
    repeated = profile[len(profile) % _DAY :] if len(profile) > _DAY else profile
    expected = [
        profile[hour] if hour < len(profile) else repeated[(hour - len(profile)) % len(repeated)]
        for _, hour in audit.states.index
    ]
    audit.equal("demand", audit.states.demand_mw, expected)


def _check_outages(audit: Audit) -> None:
    """No line is out in the intact grid, and in a storm none that cannot fail."""
    settings, lines = audit.settings, audit.grid.lines
    storm, hardened = settings["failure_probability"], settings["hardened_probability"]
    if hardened is None and not isinstance(storm, pd.DataFrame):
        hardened = getattr(storm, "hardened", None)
    can_fail = np.where(lines.isin(audit.plan.hardened), _at_risk(audit, hardened), _at_risk(audit, storm))
    can_fail[lines.isin(audit.plan.new_lines.index)] = settings["candidate_probability"] is not None
    in_storm = audit.states.index.get_level_values("scenario") != INTACT
    audit.at_most("outages", audit.states.lines_out, np.outer(in_storm, can_fail), 0.0)


def _at_risk(audit: Audit, source: Any) -> np.ndarray:
    if source is None:
        return np.zeros(len(audit.grid.lines), bool)
    table = table_by_hour(getattr(source, "failure_probability", source), "failure_probability", "line")
    return audit.grid.lines.isin(audit.grid.line_finder.resolve(table.columns[table.any()], "lines"))


def shed_beyond_dc(audit: Audit, column: str) -> tuple[float, float]:
    """A year's `shed_mw` or `shed_cost` beyond the DC estimate, from the repaired states, and its standard error.

    What the intact grid sheds besides counts in the storm's hours, and what a storm's state adds to that in its own.
    """
    basis, shed_mw = audit.plan.state_basis, audit.states.shed_mw.clip(lower=0)
    price = audit.shed_price() if column == "shed_cost" else np.ones(shed_mw.shape[1])
    more, hours = (shed_mw @ price - basis[column]).to_numpy(), basis.hours_per_year.to_numpy()
    intact = basis.index.get_level_values("scenario") == INTACT
    by_storm = ((more - more[intact].mean()) * hours)[~intact]
    # Taken about 0 and not about the mean, since how many storms do damage is uncertain too.
    return float(more[intact] @ hours[intact] + by_storm.sum()), float(np.linalg.norm(by_storm))


def costs(audit: Audit) -> dict[str, float]:
    yearly, is_built, price = _yearly(audit), _is_built(audit), audit.shed_price()
    plan = audit.plan
    dc_mwh = plan.alternatives.energy_not_served_mwh["plan"] if audit.repaired else plan.energy_not_served_mwh
    parts = {"hardening": yearly[~is_built].sum(), "building": yearly[is_built].sum()}
    if len(prices := set(price[audit.grid.loads.consumes])) == 1:  # otherwise it matters which load is lost
        parts["shedding"] = dc_mwh * prices.pop()
    if audit.repaired:
        parts["ac_shedding"] = max(shed_beyond_dc(audit, "shed_cost")[0], -plan.costs["shedding"])
    return parts if audit.settings["tail_weight"] else parts | {"tail": 0.0}
