"""The plan, its cost and its bound beside the true expectation, and the decomposition beside the extensive form."""

import numpy as np
import pandas as pd
import pytest

import pp_resilience as ppr
from pp_resilience.grid import read_grid
from pp_resilience.planning.commitment.data import read_outages, read_schedule_data
from pp_resilience.planning.commitment.fast.benders import solve_by_cuts
from pp_resilience.planning.commitment.fast.blind import schedule_intact_grid
from pp_resilience.planning.commitment.recourse import Recourse, SecondStage
from pp_resilience.planning.commitment.reference import solve_extensive
from pp_resilience.planning.commitment.storms import Storms
from pp_resilience.planning.sampled_states import Stream
from pp_resilience.planning.search import Search, SolveOptions
from pp_resilience.solver import Deadline
from tests.commitment.cases import FEW, likely_study, radial, village, with_followers
from tests.commitment.reference import expected_cost, out_probability

DEFAULTS = dict.fromkeys(("storm_load_scale", "repair_hours", "restoration", "must_run")) | {
    "commitment": True
}
DEFAULTS |= dict.fromkeys(("spinning_reserve", "regulation_up", "regulation_down"), 0.0)


@pytest.mark.parametrize(
    ("seed", "slow_units", "more"),
    [
        (0, False, {}),
        (1, True, {"repair_hours": 2}),
        (2, True, {"storm_load_scale": [0.9, 0.5, 1.1, 0.7]}),
        (3, False, {"voll": [300.0, 900.0, 400.0, 2000.0, 500.0], "repair_hours": 1}),
    ],
)
def test_plan_cost_and_bound_agree_with_the_true_expectation(seed, slow_units, more):
    net, settings = likely_study(seed, slow_units=slow_units)
    settings |= {name: value[: len(net.load)] if name == "voll" else value for name, value in more.items()}
    plan = ppr.plan_commitment(net, **settings, gap=0.02)
    optimum, true_cost = expected_cost(net, settings), expected_cost(net, settings, plan)
    assert plan.status == "optimal"
    assert optimum - 1e-3 <= true_cost <= 1.02 * optimum
    assert abs(plan.objective - true_cost) <= 4 * plan.standard_error + 1e-3
    assert plan.lower_bound <= optimum + 2 * plan.standard_error + 1e-3
    assert ppr.check_rules(net, plan).empty

    compared = ppr.worth(net, plan, samples=4000)
    blind = plan.alternatives.loc["storm-blind"]
    saving = compared.table.cost["without"] - compared.table.cost["with"]
    assert (
        abs(saving - blind.extra_cost)
        <= 4 * np.hypot(compared.saving_standard_error, blind.extra_standard_error) + 1e-3
    )
    calm = settings | {"failure_probability": 0 * settings["failure_probability"]}
    calm.pop("storm_load_scale", None)
    assert blind.schedule_cost == pytest.approx(expected_cost(net, calm), rel=2e-3)


@pytest.mark.parametrize("seed", range(8))
def test_the_decomposition_proves_the_optimum_of_the_extensive_form(seed):
    net, settings = likely_study(seed, slow_units=seed % 4 == 0)
    if seed % 2:
        net.gen["startup_cost"] = 0.0  # the hours then come apart
    if seed == 6:
        net.load["p_mw"] *= 4  # no schedule serves it
    with_followers(net, seed)
    settings = DEFAULTS | settings | {"failure_probability": np.full((4, len(net.line)), 0.25)}
    settings["failure_probability"] = dict(
        zip(net.line.index, settings["failure_probability"].T, strict=True)
    )
    grid = read_grid(net)
    data = read_schedule_data(net, grid, 4, settings)
    recourse = Recourse(SecondStage(data), None)
    data, blind, _ = schedule_intact_grid(
        data, recourse.stage.redispatch.factors, "highs", 0.0, Deadline(), Deadline()
    )
    sample = Storms.of(grid, read_outages(net, grid, settings), {}, seed).draw(Stream(0), 6).scenarios
    search = Search("test", SolveOptions(gap=1e-6))
    fast, plain = (
        solve(data, recourse, sample, blind, search, Deadline()) for solve in (solve_by_cuts, solve_extensive)
    )
    assert data.may_shed == (seed == 6)
    assert len(data.blocks()) == (4 if seed % 2 else 1)
    assert fast.best.cost < fast.start.cost
    assert [fast.best.cost, fast.lower_bound, plain.lower_bound] == pytest.approx(
        [plain.best.cost] * 3, rel=1e-5
    )


@pytest.mark.parametrize("method", ["benders", "extensive"])
@pytest.mark.parametrize(("no_load_cost", "runs"), [(1500.0, True), (2500.0, False)])
def test_solar_serves_an_island_only_beside_a_unit_that_runs(method, no_load_cost, runs):
    """Cut off without the diesel, all 10 MW are lost and 9 curtailed. That is 10,900, one time in five."""
    options = {"voll": 1000.0, "curtailment_cost": 100.0, "samples": 4000, "gap": 0.05, "method": method}
    plan = ppr.plan_commitment(village(no_load_cost), {"tie": [0.2]}, **options)
    assert plan.commitment.at[0, ("gen", 1)] == runs
    assert plan.objective == pytest.approx(
        10 + (no_load_cost if runs else 2180), abs=4 * plan.standard_error + 1e-3
    )
    assert plan.energy_not_served_mwh == pytest.approx(0 if runs else 2, abs=0.15)


def test_the_outlook_has_the_probabilities_and_hours_of_a_radial_line():
    net = village()
    net.gen.loc[1, "in_service"] = False
    storm = {0: [0.0, 0.075, 0.4, 0.1]}
    plan = ppr.plan_commitment(net, storm, gap=0.05)
    out = out_probability(pd.DataFrame(storm), None)[:, 0]
    assert plan.hours.loss_of_load_probability.to_numpy() == pytest.approx(out, abs=0.04)
    assert plan.hours.shed_mw.to_numpy() == pytest.approx(10 * out, abs=0.6)
    assert plan.hours.shed_high_mw.tolist()[2:] == pytest.approx([10, 10])
    assert plan.buses.index.tolist() == [1]
    assert plan.buses.loss_of_load_probability[1] == pytest.approx(out[-1], abs=0.04)
    assert (plan.buses.earliest_hour[1], plan.buses.first_hour[1]) == (1, 2)
    assert plan.band_mwh == pytest.approx((0, 30))
    assert plan.states.total_shed_mw.loc["storm"].tolist() == pytest.approx([0, 0, 10, 10])


def test_without_failures_the_plan_is_the_cheapest_schedule_and_exact():
    net, settings = likely_study(1, slow_units=True)
    settings["failure_probability"] *= 0
    plan = ppr.plan_commitment(net, **settings, **FEW | {"gap": 1e-6})
    assert (plan.status, plan.standard_error) == ("optimal", 0)
    assert plan.objective == pytest.approx(expected_cost(net, settings))
    assert np.isnan(plan.storm_gap) and plan.storm_runs.empty and plan.buses.empty
    assert plan.summary().startswith("Run the same units as without a storm.")


def test_a_source_may_serve_an_island_whose_load_the_schedule_sheds():
    """With the diesel: 9,000 + 180 of fuel, 2 MW shed at 1,000, and line 0 out alone or with line 1."""
    net = radial([(0, 1), (1, 2)], [(0, 100.0, 0.0), (2, 8.0, 9000.0), (0, 1.0, 50_000.0)], [1, 2])
    net.line.loc[0, "max_i_ka"] = 10 / 110 / 3**0.5
    prices = {"voll": {0: 10_000, 1: 1000}, "curtailment_cost": 0.0}
    plan = ppr.plan_commitment(net, {0: [0.1], 1: [0.7]}, **prices, samples=4000, gap=0.02)
    true_cost = 9180 + 2000 + 0.07 * 100_000 + 0.03 * 28_000
    assert plan.commitment.at[0, ("gen", 1)]
    assert plan.lower_bound <= true_cost == pytest.approx(plan.objective, abs=4 * plan.standard_error)


def test_the_bound_allows_for_a_rare_loss_beside_a_common_one():
    """No schedule avoids the 20,000 of line 0. The diesel avoids the 500 of line 1, for 50."""
    net = radial([(0, 1), (0, 2)], [(0, 100.0, 0.0), (2, 10.0, 50.0), (0, 1.0, 5000.0)], [1, 2])
    plans = [
        ppr.plan_commitment(net, {0: [0.2], 1: [0.005]}, curtailment_cost=0.0, seed=seed, max_samples=20_000)
        for seed in range(10)
    ]
    assert all(plan.commitment.at[0, ("gen", 1)] for plan in plans)
    assert sum(plan.lower_bound > 20_250 for plan in plans) <= 1


def test_what_the_schedule_sheds_counts_at_the_load_of_the_storm():
    net = radial([(0, 1)], [(0, 8.0, 0.0)], [1])
    plan = ppr.plan_commitment(net, {0: [0.0]}, storm_load_scale=1.5, **FEW)
    assert plan.energy_not_served_mwh == pytest.approx(7)
    assert ppr.worth(net, plan, samples=2).table.energy_not_served_mwh.tolist() == pytest.approx([7, 7])
    assert ppr.check_rules(net, plan).empty
    robust = ppr.plan_hardening(net, {0: [0.0]}, storm_load_scale=1.5)
    assert robust.costs.shedding + robust.costs.scheduled_shedding == pytest.approx(70_000)


def test_hours_that_differ_only_in_the_load_of_the_storm_get_schedules_of_their_own():
    """10 MW must be shed, at the load that the storm halves: 5 MWh in each hour."""
    net = radial([(0, 1), (0, 2)], [(0, 10.0, 0.0)], [1, 2])
    storm = pd.DataFrame([[0.5, 1.0], [1.0, 0.5]], columns=net.load.index)
    plan = ppr.plan_commitment(net, {0: [0.0, 0.0]}, storm_load_scale=storm, **FEW)
    assert plan.alternatives.energy_not_served_mwh["storm-blind"] == pytest.approx(10)


def test_a_quiet_hour_gets_its_own_schedule_however_little_it_weighs():
    """Line 0 costs 5 million whatever is done. The diesel pays only once line 1 is at risk, and costs 50."""
    net = radial([(0, 1), (0, 2)], [(0, 100.0, 0.0), (2, 10.0, 50.0)], [1, 2])
    plan = ppr.plan_commitment(net, {0: [0.0, 0.0, 1.0], 1: [0.0, 0.0, 0.5]}, voll=500_000, samples=200)
    assert plan.commitment["gen", 1].tolist() == [False, False, True]
