"""Optima and worst histories against models that write out every history."""

import numpy as np
import pandas as pd
import pytest

from pp_resilience.planning.hardening import plan_hardening
from pp_resilience.planning.hardening.histories import worst_history
from pp_resilience.planning.hardening.outage_sets import OutageSets
from pp_resilience.planning.hardening.pricing import OutageCosts
from pp_resilience.planning.hardening.recourse import Recourse
from pp_resilience.planning.hardening.threat import Threat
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
    monkeypatch.setattr(Recourse, "respond_by_moves", lambda *arguments: None)
    monkeypatch.setattr(
        "pp_resilience.planning.hardening.recourse._cost_of_each",
        lambda factors, rating, sets, *rest: np.full(len(sets), np.nan),
    )
    assert plan_hardening(net, **settings, gap=1e-7, solver="scip").objective == pytest.approx(
        least, rel=1e-6
    )


@pytest.mark.parametrize("seed", range(16))
def test_worst_history_when_more_outages_can_cost_less(seed):
    rng = np.random.default_rng(seed)
    hours, lines, most = 5, 4, 1 + seed % 3
    can_fail = rng.random((hours, lines)) < 0.6
    can_fail[rng.integers(hours, size=lines), np.arange(lines)] = True
    repair = rng.integers(1, 4, lines) if seed % 2 else np.full(lines, hours)
    none = np.zeros(lines, bool)
    threat = Threat(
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
        OutageCosts(threat, sets, cost, np.zeros(hours, bool)), none, "highs", np.inf
    )
    assert bound == pytest.approx(max(totals.values()))
    assert totals[tuple(frozenset(np.flatnonzero(out)) for out in threat.out(history))] == pytest.approx(
        bound
    )
