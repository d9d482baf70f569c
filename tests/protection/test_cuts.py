"""The decomposition's parts against every design of a sample, and against the extensive form."""

from itertools import product

import numpy as np
import pandapower as pp
import pytest

from pp_resilience.operation.contingency.choices import Wanted
from pp_resilience.operation.dispatch import Dispatcher
from pp_resilience.planning.protection import shedding as shedding_module
from pp_resilience.planning.protection.fast.benders import Decomposition
from pp_resilience.planning.protection.fast.blackouts import Blackouts
from pp_resilience.planning.protection.fast.pool import cuts_at
from pp_resilience.planning.protection.reference import ExtensiveForm
from pp_resilience.planning.protection.storms import CHOICE
from pp_resilience.planning.sampled_states import Stream
from pp_resilience.planning.search import SolveOptions
from pp_resilience.solver import Deadline
from tests.grid.nets import net_with_everything, random_net
from tests.protection.cases import LINE, evaluator_of, random_study


def awkward_study(seed):
    """With solar panels, a negative load, a DC line, unequal prices, and at times transformers that shift."""
    rng = np.random.default_rng(seed)
    net = random_net(seed, buses=10, extra_lines=5, units=3) if seed % 4 else net_with_everything()
    buses = net.bus.index[(net.bus.vn_kv > 100) & net.bus.in_service].to_numpy()
    if seed % 4:
        pp.create_sgens(net, rng.choice(buses, 2), 25.0, type="PV")
        pp.create_load(net, rng.choice(buses), -15.0)
    if seed % 4 == 1:
        pp.create_dcline(net, *rng.choice(buses, 2, replace=False), 0.0, 3.0, 0.0, 1.0, 1.0, max_p_mw=20.0)
    net.line["max_i_ka"] *= 0.5 if seed % 4 else 0.25
    lines = rng.permutation(net.line.index).tolist()
    start, end = rng.choice(buses, 2, replace=False)
    return evaluator_of(
        net,
        failure_probability={line: [0.5, 0.2] for line in lines[:6]}
        | {line: [0.1, 0.1] for line in lines[6:]},
        hardened_probability={line: [0.05, 0.3] for line in lines[:2]},
        hardening_cost={line: rng.uniform(5, 60) for line in lines[:6]},
        candidates=[LINE | {"from_bus": start, "to_bus": end, "max_i_ka": 0.1, "cost": 40.0}],
        voll=rng.uniform(1, 4, len(net.load)) if seed % 2 else 2.0,
        load_scale=[1.0, 1.2],
        repair_hours=1,
    )


def every_design(data):
    options = np.flatnonzero(data.is_option)
    for bits in product([False, True], repeat=options.size):
        yield np.isin(np.arange(data.price.size), options[list(bits)])


@pytest.mark.parametrize("seed", range(7))
def test_every_cut_holds_at_every_design_and_is_tight_at_its_own(seed):
    evaluator, rng = awkward_study(seed), np.random.default_rng(seed)
    shedding, data = evaluator.shedding, evaluator.data
    scenarios = shedding.scenarios(Stream(CHOICE), 0, 40)
    states, blackouts = scenarios.states, Blackouts(shedding, scenarios)
    designs = list(every_design(data))
    costs = [shedding.solve(states, scenarios.demand, design) for design in designs]
    credits = {}
    for own, lifted in product([*rng.choice(len(designs), 3), -1], (0, 2, 7)):
        design = designs[own]
        liftable = data.is_option & (rng.random(design.size) < 0.5 + lifted / 14)
        found = shedding.solve(
            states, scenarios.demand, design, Wanted(np.zeros(states.size), True, False, liftable, lifted)
        )
        transport = cuts_at(design, states, found.transport_value, found.transport_credit)
        dual, dark = cuts_at(design, states, found.dual_value, found.dual_credit), blackouts.cuts(design)
        credits[lifted] = credits.get(lifted, 0) + dual.credit.sum()
        for other, true in zip(designs, costs, strict=True):
            live = np.maximum(transport.bounds(other, states.size), dual.bounds(other, states.size))
            cut_off = blackouts.cost @ dark.bounds(other, blackouts.count)
            assert (live <= true.live_cost + 1e-4).all()
            assert (cut_off <= true.cost - true.live_cost + 1e-4).all()
            assert other is not design or live + cut_off == pytest.approx(true.cost, abs=1e-3)
    assert credits[7] < credits[0]


@pytest.mark.parametrize("proven", [True, False])
def test_state_costs_equal_the_full_lp(proven, monkeypatch):
    evaluator = awkward_study(1)
    shedding, data, compiled = evaluator.shedding, evaluator.data, shedding_module.solve_choice
    scenarios, design = shedding.scenarios(Stream(CHOICE), 0, 12), data.is_option & (data.price > 30)

    def unproven(*arguments):
        return type(costs := compiled(*arguments))(costs.cost * np.nan, *(0 * part for part in costs[1:]))

    if not proven:
        monkeypatch.setattr(shedding_module, "solve_choice", unproven)
    costs = shedding.solve(scenarios.states, scenarios.demand, design)
    full = Dispatcher(data.grid, data.shed_price, energy_priced=False, needs_source=True)
    for row, cost in enumerate(costs.cost):
        state, out = scenarios.states.take(np.array([row])), np.zeros(len(data.grid.branches), bool)
        out[state.out_line], out[state.line] = True, design[state.line] != state.in_if
        assert cost == pytest.approx(
            full.solve(shedding.demand_mw(scenarios.demand[row]), out).objective, abs=1e-4
        )
    assert costs.live_cost.any()


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 6, 8])
def test_both_methods_find_the_optimum_of_a_sample(seed):
    if seed < 4:
        evaluator, budget = awkward_study(seed), [np.inf, 70.0][seed // 2]
    else:
        net, arguments = random_study(seed, candidates=1, hardened_fail=True, tail_weight=(seed - 5) / 3)
        evaluator, budget = evaluator_of(net, **arguments), np.inf
    scenarios = evaluator.shedding.scenarios(Stream(CHOICE), 0, 8 if seed < 4 else 30)
    problems = [
        method(evaluator, scenarios, SolveOptions(gap=1e-5)) for method in (Decomposition, ExtensiveForm)
    ]
    listed = ExtensiveForm(evaluator, scenarios, SolveOptions())
    for design in every_design(evaluator.data):
        listed.evaluate(design, Deadline())
    optimum = listed.ranked(budget)[0].cost
    for problem in problems:
        problem.evaluate(evaluator.data.nothing, Deadline())
        problem.solve(budget, Deadline())
        assert problem.ranked(budget)[0].cost == pytest.approx(optimum, rel=1e-5)
        assert problem.lower_bounds[budget] == pytest.approx(optimum, rel=1e-4)
