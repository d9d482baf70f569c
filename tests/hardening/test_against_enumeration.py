"""Optima and worst histories against models that write out every history."""

import numpy as np
import pandas as pd
import pytest

from pp_resilience.grid import read_grid
from pp_resilience.operation.contingency import redispatch
from pp_resilience.operation.contingency.sets import OutageSets
from pp_resilience.operation.network import add_network
from pp_resilience.planning.hardening import plan_hardening
from pp_resilience.planning.hardening.data import EndogenousUncertaintySet, read_hardening
from pp_resilience.planning.hardening.fast import subproblem
from pp_resilience.planning.hardening.reference import solve_by_ccg
from pp_resilience.planning.hardening.worst_history import ContingencyCosts, worst_history_by_mip
from pp_resilience.planning.search import Search, SolveOptions
from pp_resilience.planning.unit_commitment.data import read_commitment
from pp_resilience.planning.unit_commitment.model import add_first_stage, add_second_stage
from pp_resilience.solver import Model, solve
from tests.hardening.cases import VARIANTS, study_with_all_lines_at_risk, varied_study
from tests.hardening.reference import all_histories, cost_with, optimum

SEEDS = dict.fromkeys(VARIANTS, 1)


@pytest.mark.parametrize("variant", VARIANTS)
def test_both_methods_find_the_optimum(variant):
    net, settings = varied_study(variant, SEEDS[variant])
    least = optimum(net, settings)
    for method in ("blocks", "cuts"):
        plan = plan_hardening(net, **settings, gap=1e-7, method=method)
        assert plan.status == "optimal"
        assert plan.objective == pytest.approx(least, rel=1e-6)
        assert plan.bounds.lower_bound.max() <= least * (1 + 1e-7)
        assert plan.costs.sum() == pytest.approx(plan.objective)
    assert cost_with(net, plan.hardened, settings, plan) == pytest.approx(least, rel=1e-6)


def test_the_gap_closes_where_a_cut_with_a_hardened_line_binds():
    net, settings = study_with_all_lines_at_risk(302)
    plan = plan_hardening(net, **settings, gap=1e-6)
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(cost_with(net, plan.hardened, settings), rel=1e-6)


def test_the_optimum_holds_with_scip_and_when_the_small_simplex_gives_up(monkeypatch):
    net, settings = varied_study("load_deviates", SEEDS["load_deviates"])
    least = plan_hardening(net, **settings, gap=1e-7).objective
    monkeypatch.setattr(redispatch, "solve_state", lambda *arguments: np.nan)
    monkeypatch.setattr(redispatch, "solve_sets", lambda program, sets, *rest: np.full(len(sets), np.nan))
    monkeypatch.setattr(subproblem, "cost_bounds", lambda engine, base, sets, _: engine.costs(base, sets))
    assert plan_hardening(net, **settings, gap=1e-7, solver="scip").objective == pytest.approx(
        least, rel=1e-6
    )


def test_the_reference_method_needs_no_first_plan():
    net, settings = varied_study("fails_when_hardened", 1)
    data = read_hardening(net, read_grid(net), plan_hardening(net, **settings, gap=1.0).settings)
    with Search("hardening", SolveOptions(gap=1e-7)) as search:
        solve_by_ccg(data, search, shedding=False)
    assert search.status == "optimal"
    assert search.upper_bound == pytest.approx(optimum(net, settings), rel=1e-6)


def test_the_two_stages_stand_without_hardening():
    """Three lines fail for certain in hour 0, which here is also the oracle's worst history."""
    net, settings = varied_study("reserves", 1)
    lines = list(settings["failure_probability"].columns)
    settings |= {
        "failure_probability": pd.DataFrame(dict.fromkeys(lines, [1.0, 0, 0, 0])),
        "max_outages": 3,
        "hardening_cost": 0.0,
    }
    grid, model = read_grid(net), Model("commitment")
    data = read_commitment(net, grid, 4, settings | {"storm_load_scale": None, "commitment": True})
    first = add_first_stage(model, data, add_network, shedding=False)
    out = grid.branch_mask(lines, "line")
    second = sum(add_second_stage(model, data, first.range.hour(hour), out=out).cost for hour in range(4))
    model.minimize(first.cost + second * data.price_scale)
    cost = solve(model, gap=1e-9).require_optimal().objective
    assert cost == pytest.approx(cost_with(net, [], settings), rel=1e-6)
    assert cost > cost_with(net, lines, settings) + 1


@pytest.mark.parametrize("worst_history", [subproblem.worst_history, worst_history_by_mip])
@pytest.mark.parametrize("seed", range(16))
def test_worst_history_when_more_outages_can_cost_less(seed, worst_history):
    rng = np.random.default_rng(seed)
    hours, lines, most = 5, 4, 1 + seed % 3
    can_fail = rng.random((hours, lines)) < 0.6
    can_fail[rng.integers(hours, size=lines), np.arange(lines)] = True
    repair = rng.integers(1, 4, lines) if seed % 2 else np.full(lines, hours)
    none = np.zeros(lines, bool)
    uncertainty = EndogenousUncertaintySet(
        branches=np.arange(lines),
        fails_as_is=can_fail,
        fails_hardened=can_fail & False,
        repair_h=repair,
        max_outages=most,
        hardenable=none,
        hardening_cost=np.zeros(lines),
        budget=0.0,
    )
    sets = OutageSets(np.arange(lines), most)
    cost = rng.uniform(0, 100, (hours, len(sets))) * (rng.random((hours, len(sets))) < 0.6)
    row = {frozenset(members[members >= 0]): row for row, members in enumerate(sets.members)}
    totals = {
        history: sum(cost[hour, row[out]] for hour, out in enumerate(history))
        for history in all_histories(pd.DataFrame(can_fail), repair, most)
    }
    history, bound = worst_history(
        ContingencyCosts(uncertainty, sets, cost, np.zeros(hours, bool)), none, Search("test", SolveOptions())
    )
    assert bound == pytest.approx(max(totals.values()))
    assert totals[tuple(frozenset(np.flatnonzero(out)) for out in uncertainty.out(history))] == pytest.approx(
        bound
    )
