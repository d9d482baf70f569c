"""Plans, bounds and the board's figures against exact enumeration."""

import numpy as np
import pandapower as pp
import pytest

import pp_resilience as ppr
from tests.protection.cases import LINE, feeder, random_study
from tests.protection.oracle import Oracle

QUICK = {"samples": 3000, "max_samples": 12_000, "gap": 0.005, "budgets": []}
STUDIES = [
    {},
    {"hardened_fail": True, "repair_hours": 1},
    {"candidates": 2, "storms_per_year": 2.0},
    {"candidates": 2, "hardened_fail": True, "budget": 2500.0, "candidate_probability": {0: [0.3, 0.2]}},
    {"tail_weight": 0.4, "storms_per_year": 0.3},
    {"tail_weight": 1.0, "hardened_fail": True, "budget": 3000.0, "storms_per_year": 0.2},
]


@pytest.mark.parametrize(("seed", "study"), list(zip([9, 5, 5, 8, 0, 6], STUDIES, strict=True)))
def test_the_plan_and_its_figures_equal_enumeration(seed, study):
    net, arguments = random_study(seed, **study)
    oracle, plan = Oracle(net, **arguments), ppr.plan_protection(net, **arguments, **QUICK)
    optimum, true_cost = oracle.optimum(), oracle.cost(plan.hardened, plan.built)
    assert oracle.cost(()) > 1.02 * optimum, "there must be something to choose"
    assert true_cost <= 1.01 * optimum
    assert plan.objective == pytest.approx(true_cost, abs=4 * plan.standard_error + 1e-6)
    assert plan.lower_bound <= optimum + 2 * plan.standard_error + 1e-6
    assert plan.gap < 0.06
    assert plan.costs.sum() == pytest.approx(plan.objective)
    assert plan.investment == oracle.price(plan.hardened, plan.built)
    nothing = plan.alternatives.loc["nothing"]
    assert nothing.total_cost == pytest.approx(oracle.cost(()), abs=4 * nothing.standard_error + 1e-6)


@pytest.mark.parametrize(
    ("ends", "load_mw", "price"),
    [
        pytest.param([(0, 1), (1, 2)], 50.0, 1000.0, id="two lines in series"),
        pytest.param([(0, 1), (0, 1), (1, 2), (1, 2)], 190.0, 3000.0, id="both circuits of two corridors"),
    ],
)
def test_it_finds_lines_that_pay_only_together(ends, load_mw, price):
    net, lines = feeder(ends, {2: load_mw}), list(range(len(ends)))
    arguments = {
        "failure_probability": {line: [0.9] for line in lines},
        "hardening_cost": dict.fromkeys(lines, price),
        "voll": 100.0,
    }
    oracle, plan = Oracle(net, **arguments), ppr.plan_protection(net, **arguments, **QUICK)
    assert min(oracle.cost([line]) for line in lines) > oracle.cost([]) > oracle.optimum()
    assert plan.hardened == lines
    assert plan.objective == pytest.approx(oracle.optimum())


def test_a_new_line_takes_the_place_of_several_hardened_ones():
    net = feeder([(0, 1), (1, 2), (2, 3)], {1: 20.0, 2: 20.0, 3: 20.0})
    arguments = {
        "failure_probability": {0: [0.3], 1: [0.1], 2: [0.1]},
        "hardening_cost": {0: 900.0, 1: 300.0, 2: 150.0},
        "voll": 100.0,
    }
    assert ppr.plan_protection(net, **arguments, **QUICK).hardened == [0, 1, 2]
    arguments["candidates"] = [LINE | {"from_bus": 0, "to_bus": 3, "cost": 1000.0}]
    plan, oracle = ppr.plan_protection(net, **arguments, **QUICK), Oracle(net, **arguments)
    assert (plan.hardened, plan.built) == ([], [0])
    assert oracle.cost([], [0]) == oracle.optimum()


def test_a_line_whose_failure_relieves_congestion_is_not_hardened():
    net = feeder([(0, 1), (0, 1)], {1: 90.0})
    net.line.loc[1, "max_i_ka"] = 0.1  # it takes half the flow and can carry 19 MW
    plan = ppr.plan_protection(net, {0: [0.1], 1: [0.5]}, 1.0, voll=100.0, **QUICK)
    assert plan.hardened == [0]
    assert plan.objective == pytest.approx(1 + 0.5 * 100 * (90 - 2 * 0.1 * 110 * 3**0.5), rel=0.04)


def test_each_lines_benefit_and_each_step_of_the_curve_equal_enumeration():
    net, arguments = random_study(5, candidates=1, hardened_fail=True, storms_per_year=3.0)
    budgets = [1000.0, 2500.0, 4000.0]
    oracle, plan = (
        Oracle(net, **arguments),
        ppr.plan_protection(net, **arguments, **QUICK | {"budgets": budgets}),
    )
    assert len(plan.investments) > 1
    loss = oracle.loss(plan.hardened, plan.built)
    for line, row in plan.investments.iterrows():
        without = oracle.loss(set(plan.hardened) - {line}, set(plan.built) - {row.candidate})
        assert row.avoided_cost == pytest.approx(without - loss, abs=4 * row.standard_error + 1e-6)
        assert row.avoided_mwh == pytest.approx(row.avoided_cost / arguments["voll"])
        assert row.benefit_cost_ratio == pytest.approx(row.avoided_cost / row.cost)
    assert set(plan.budget_curve.index) == {0.0, *budgets, plan.investment}
    for budget, step in plan.budget_curve.iterrows():
        assert step.investment == oracle.price(step.hardened, step.built) <= budget
        assert oracle.cost(step.hardened, step.built) <= 1.01 * oracle.optimum(budget)
        assert step.total_cost == pytest.approx(
            oracle.cost(step.hardened, step.built), abs=4 * step.standard_error
        )


def test_the_bound_holds_as_often_as_it_says_even_on_samples_far_too_small():
    net = feeder([(0, 1), (0, 2), (0, 3)], {1: 10.0, 2: 10.0, 3: 10.0})
    arguments = {  # each line avoids 400, so the sample's noise decides
        "failure_probability": {line: [0.6] for line in range(3)},
        "hardened_probability": {line: [0.2] for line in range(3)},
        "hardening_cost": {0: 360.0, 1: 390.0, 2: 440.0},
        "voll": 100.0,
    }
    oracle, small = Oracle(net, **arguments), {"samples": 60, "max_samples": 60, "budgets": []}
    plans = [ppr.plan_protection(net, **arguments, **small, seed=seed) for seed in range(30)]
    assert len({tuple(plan.hardened) for plan in plans}) > 1
    assert np.sum(np.array([plan.lower_bound for plan in plans]) > oracle.optimum()) <= 4  # 1.5 are expected
    errors = [(plan.objective - oracle.cost(plan.hardened)) / plan.standard_error for plan in plans]
    assert abs(np.mean(errors)) < 0.7 and 0.6 < np.std(errors) < 1.6


@pytest.mark.parametrize("seed", range(4))
def test_a_loss_too_rare_for_the_first_sample_does_not_raise_the_bound(seed):
    net = feeder([(0, 1), (0, 2)], {1: 1.0, 2: 90.0})
    plan = ppr.plan_protection(
        net,
        {0: [0.05], 1: [2e-4]},
        {1: 10.0},
        samples=100,
        max_samples=50_000,
        gap=0.05,
        budgets=[],
        seed=seed,
    )
    assert plan.hardened == [1]
    assert plan.lower_bound <= 510 + plan.standard_error


@pytest.mark.parametrize("seed", [2, 9])
def test_the_bound_allows_for_a_rare_loss_beside_a_common_one(seed):
    """No design avoids the 200 of line 0. With these seeds, line 1 never fails alone in the first samples."""
    net, sizes = feeder([(0, 1), (1, 2)], {2: 10.0}), {"samples": 200, "max_samples": 100_000}
    plan = ppr.plan_protection(
        net, {0: [0.2], 1: [0.004]}, {1: 0.1}, voll=100.0, **sizes, gap=0.01, budgets=[], seed=seed
    )
    assert plan.hardened == [1]
    assert plan.lower_bound <= 200.1 + plan.standard_error


def test_a_few_storms_without_a_loss_prove_nothing():
    net, few = feeder([(0, 1)], {1: 10.0}), {"samples": 50, "max_samples": 50, "budgets": []}
    unseen = ppr.plan_protection(net, {0: [1e-4]}, 1.0, **few)  # hardening would save 10
    assert (unseen.hardened, unseen.objective, unseen.status) == ([], 0.0, "feasible")
    safe = ppr.plan_protection(net, {0: [0.9]}, 1.0, **few)
    assert (safe.hardened, safe.status) == ([0], "optimal")


def test_what_the_intact_grid_sheds_does_not_hide_a_saving():
    net = feeder([(0, 1), (1, 2), (0, 3)], {2: 0.5, 3: 290.0})
    plan = ppr.plan_protection(net, {0: [1.0], 1: [1.0]}, 100.0, budgets=[])
    assert plan.hardened == [0, 1]
    assert any(note.startswith("Even intact") for note in plan.notes)


def test_a_line_may_pay_by_waking_a_dc_line_that_relieves_congestion():
    net = feeder([(0, 1), (1, 2), (0, 2), (0, 3)], {2: 60.0, 3: 30.0})
    net.line.loc[1, "max_i_ka"] = 10 / (110 * 3**0.5)
    pp.create_dcline(net, 1, 3, 1.0, 0, 0, 1, 1, max_p_mw=30.0)
    plan = ppr.plan_protection(net, {3: [1.0]}, {3: 450_000.0}, **QUICK)
    assert plan.hardened == [3]
    assert plan.objective == pytest.approx(450_000 + 10_000 * ppr.dispatch(net).shed_mw, rel=1e-4)


def test_more_samples_are_drawn_while_they_hold_the_gap_open():
    net, arguments = random_study(8, hardened_fail=True)
    few = ppr.plan_protection(net, **arguments, samples=50, max_samples=50, gap=0.03, budgets=[])
    more = ppr.plan_protection(net, **arguments, samples=50, gap=0.03, budgets=[])
    assert (few.status, few.fresh_samples) == ("feasible", 50)
    assert "sampling error" in few.notes[0]
    assert more.status == "optimal" and more.gap <= 0.03 < few.gap
    assert more.fresh_samples > 500
