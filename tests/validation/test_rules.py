"""Sound plans pass, and a plan with any one rule broken does not."""

import copy
from dataclasses import replace

import pytest

from pp_resilience.validation import check_rules
from tests.validation.cases import KINDS, mesh, plan_of


@pytest.mark.parametrize("kind", KINDS)
def test_the_planners_keep_their_rules(kind):
    assert check_rules(mesh(), plan_of(kind)).to_numpy().tolist() == []


def add(path, amount, at=(0, 0)):
    def tamper(net, plan):
        table = plan
        for name in path.split("."):
            table = getattr(table, name)
        table.iloc[at] += amount

    return tamper


def setting(**changes):
    return lambda net, plan: plan.settings.update(changes)


def units(**columns):
    def tamper(net, plan):
        for name, value in columns.items():
            net.gen[name] = value

    return tamper


def jobs(column, values):
    return lambda net, plan: plan.settings["jobs"].__setitem__(column, values)


def brief_stop(net, plan):
    plan.commitment.iloc[:, 0] = [True, False, True]


@pytest.mark.parametrize(
    ("kind", "tamper", "rule"),
    [
        ("dispatch", add("states.output_mw", 1.0), "balance"),
        ("dispatch", add("states.output_mw", 999.0), "unit maximum"),
        ("dispatch", add("states.output_mw", float("nan")), "unit range"),
        ("dispatch", add("states.flow_mw", 1.0, (0, 3)), "flow"),
        ("dispatch", add("states.flow_mw", 500.0, (0, 3)), "rating"),
        ("dispatch", add("states.shed_mw", -1.0), "shedding"),
        ("dispatch", add("costs", -5.0, 0), "cost"),
        ("dispatch", setting(load_scale=[0.7, 1.1, 0.9]), "demand"),
        ("hardening", units(ramp_mw_per_min=0.01), "ramp"),
        ("hardening", brief_stop, "minimum down time"),
        ("hardening", add("reserve_mw", 30.0), "spinning reserve"),
        ("hardening", setting(spinning_reserve=5.0), "reserve required"),
        ("hardening", setting(regulation_up=0.1), "regulation required"),
        ("hardening", setting(budget=499.0), "budget"),
        ("hardening", setting(max_outages=0), "max_outages"),
        ("hardening", setting(threshold=0.5), "failure"),
        ("hardening", units(startup_cost=0.0, reserve_cost=9.0), "cost"),
        ("maintenance", setting(crews=0), "crews"),
        ("maintenance", jobs("earliest", 2), "window"),
        ("maintenance", jobs("hours", 2), "duration"),
        ("maintenance", jobs("after", [["b"], []]), "order"),
        ("maintenance", jobs("line", mesh().line.index[-1]), "outages"),
        ("maintenance", setting(weights=[0.9, 0.1]), "weight"),
        ("storm", units(ramp_mw_per_min=0.01), "ramp"),
        ("storm", setting(attack_budget=0), "attack budget"),
        ("expansion", setting(budget=1.0), "budget"),
        ("expansion", add("distribution", 0.1), "distribution"),
        ("expansion", add("lower_probability", 0.5), "marginal probability"),
        ("security", units(ramp_mw_per_min=0.01), "ramp"),
        ("security", add("states.shed_mw", 2.0, (1, 0)), "shedding"),
    ],
)
def test_a_tampered_plan_is_caught(kind, tamper, rule):
    net, plan = copy.deepcopy((mesh(), plan_of(kind)))
    tamper(net, plan)
    assert rule in set(check_rules(net, plan).rule)


def test_a_claim_of_optimality_needs_its_bound():
    plan = plan_of("hardening")
    assert set(check_rules(mesh(), replace(plan, lower_bound=plan.objective / 2)).rule) == {"bounds"}
