"""Sound plans pass, and a plan with any one rule broken does not."""

import ast
import copy
from dataclasses import replace
from functools import cache
from operator import attrgetter
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import pp_resilience as ppr
from pp_resilience.validation import check_rules, rules
from tests.validation.cases import FEW, KINDS, feeder, mesh, plan_of


@cache
def sound(kind):
    if kind == "dc line":
        net = feeder()
        pp.create_dcline(net, 7, 3, 10.0, 0.0, 0.0, 1.0, 1.0, max_p_mw=30.0)
        return net, ppr.dispatch(net)
    if kind == "two new lines":
        net = feeder(max_i_ka=0.25, circuits=2)
        return net, ppr.plan_expansion(net, net.line.assign(cost=1.0), {0: [0.4], 1: [0.4]}, max_outages=2)
    if kind == "two spare lines":
        net = feeder(max_i_ka=0.25, circuits=2)
        return net, ppr.plan_protection(
            net, {0: [0.4], 1: [0.4]}, candidates=net.line.assign(cost=1.0), **FEW
        )
    return mesh(), plan_of(kind)


@pytest.mark.parametrize("kind", [*KINDS, "tree", "dc line", "two new lines", "two spare lines"])
def test_the_planners_keep_their_rules(kind):
    assert check_rules(*sound(kind)).to_numpy().tolist() == []


def add(path, amount, at=(0, 0)):
    def tamper(net, plan):
        attrgetter(path)(plan).iloc[at] += amount

    return tamper


def put(path, value, at=(0, 0)):
    def tamper(net, plan):
        attrgetter(path)(plan).iloc[at] = value

    return tamper


def field(name, change):
    return lambda net, plan: object.__setattr__(plan, name, change(getattr(plan, name)))


def together(*tampers):
    def tamper(net, plan):
        for each in tampers:
            each(net, plan)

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


def runs(*hours_on):
    """Give the first unit this commitment, and 20 MW while it is on."""
    return together(
        put("commitment", hours_on, (slice(None), 0)),
        put("output_mw", [20.0 * on for on in hours_on], (slice(None), 0)),
    )


def split(*buses, state=0):
    """Move one line of each of these buses, by position, to a second busbar section in one state."""

    def tamper(net, plan):
        moved = plan.states.second_bar
        moved.drop(moved.index, inplace=True)
        for row, bus in enumerate(net.bus.index[list(buses)]):
            line = net.line.index[(net.line.from_bus == bus) | (net.line.to_bus == bus)][-1]
            moved.loc[row] = *plan.states.index[state], bus, "line", line

    return tamper


def open_new_line(net, plan):
    plan.states.lines_opened[plan.new_lines.index[0]] = True


def build_twice(new_lines):
    return new_lines.assign(candidate=new_lines.candidate.iloc[0])


def foresee(net, plan):
    """Move a unit in hour 1 of one scenario only."""
    plan.states.output_mw.iloc[plan.state_row.iloc[1, 1], 0] += 0.5


OPEN_TWO = put("states.lines_opened", True, (0, slice(3, 5)))
LAST_LINE_OUT = put("states.lines_out", True, (0, len(mesh().line) - 1))
MAY_SWITCH = setting(switching="always", switchable_lines=mesh().line.index.tolist())
MAY_SPLIT = setting(switching="always", max_splits=2, min_lines_per_bar=0)
TAMPERINGS = [
    ("dispatch", add("states.output_mw", 1.0), "balance"),
    ("dispatch", add("states.output_mw", 999.0), "unit maximum"),
    ("dispatch", add("states.output_mw", float("nan")), "unit range"),
    ("dispatch", add("states.flow_mw", 1.0, (0, 3)), "flow"),
    ("dispatch", add("states.flow_mw", 500.0, (0, 3)), "rating"),
    ("dispatch", add("states.shed_mw", -1.0), "shedding"),
    ("dispatch", add("costs", -5.0, 0), "cost"),
    ("dispatch", setting(load_scale=[0.7, 1.1, 0.9]), "demand"),
    ("hardening", units(ramp_mw_per_min=0.01), "ramp"),
    ("hardening", runs(True, False, True), "minimum down time"),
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
    ("dispatch", put("states.committed", False, 0), "unit that is off"),
    ("dispatch", put("states.output_mw", -1.0), "unit minimum"),
    ("dispatch", together(setting(unit_minimums=True), put("states.output_mw", 1.0)), "unit minimum"),
    ("dispatch", OPEN_TWO, "lines opened"),
    ("dispatch", split(0), "splits"),
    ("dispatch", LAST_LINE_OUT, "outages"),
    ("dispatch", field("objective", lambda cost: cost + 5), "cost"),
    ("dispatch", field("lower_bound", lambda cost: cost + 5), "bounds"),
    ("dc line", put("states.link_mw", 31.0), "DC line"),
    ("dc line", put("states.link_mw", -1.0), "DC line"),
    ("hardening", runs(False, True, False), "minimum up time"),
    ("hardening", together(units(remaining_up_h=2), runs(True, False, False)), "minimum up time"),
    ("hardening", together(units(startup_ramp_mw=19.0), runs(False, False, True)), "start-up ramp"),
    ("hardening", together(units(shutdown_ramp_mw=19.0), runs(True, False, False)), "shut-down ramp"),
    ("hardening", put("states.committed", False, 0), "commitment"),
    (
        "hardening",
        together(put("commitment", False), setting(must_run={("gen", 30): [True] * 3})),
        "must run",
    ),
    ("hardening", add("output_mw", 1.0), "schedule"),
    ("hardening", add("reserve_mw", 999.0), "room for reserve"),
    ("hardening", add("regulation_down_mw", 999.0), "unit minimum"),
    ("hardening", add("regulation_up_mw", 3.0), "regulation"),
    ("hardening", add("states.output_mw", 11.0, (-1, 0)), "reserve called on"),
    ("hardening", setting(hardening=False), "hardening"),
    ("hardening", LAST_LINE_OUT, "outages"),
    ("hardening", split(0), "splits"),
    ("maintenance", field("schedule", lambda table: table.assign(done=False)), "every job done"),
    ("maintenance", setting(weights=[0.5, 0.5, 0.0]), "scenarios"),
    ("maintenance", put("states.output_mw", 31.0, (0, -1)), "unit maximum"),
    ("maintenance", together(setting(unit_minimums=True), put("states.output_mw", 1.0)), "unit minimum"),
    ("maintenance", OPEN_TWO, "lines opened"),
    ("maintenance", together(MAY_SWITCH, OPEN_TWO, setting(max_switched=1)), "max_switched"),
    ("maintenance", together(MAY_SPLIT, split(0), setting(splittable_buses=[])), "splits"),
    ("maintenance", together(MAY_SPLIT, split(0, 1), setting(max_splits=1)), "max_splits"),
    ("maintenance", together(MAY_SPLIT, split(0), setting(min_lines_per_bar=2)), "lines per bar"),
    ("storm", together(setting(splittable_buses=mesh().bus.index.tolist()), split(0, state=-1)), "splits"),
    ("storm", add("curtailment_mw", -999.0), "over-generation"),
    ("storm", add("curtailment_mw", 999.0), "unit maximum"),
    ("storm", LAST_LINE_OUT, "outages"),
    ("storm", setting(storm_hours=3), "hours"),
    ("storm", setting(attackable_lines=[]), "attack"),
    ("two new lines", field("new_lines", build_twice), "candidates"),
    ("expansion", split(0), "splits"),
    ("expansion", together(OPEN_TWO, setting(max_switched=1)), "max_switched"),
    ("expansion", together(open_new_line, setting(max_switched=1)), "lines opened"),
    (
        "expansion",
        field("distribution", lambda sets: sets.assign(lines_out=[tuple(mesh().line.index)] * len(sets))),
        "max_outages",
    ),
    ("expansion", add("states.weight", 0.1, 0), "weight"),
    ("expansion", LAST_LINE_OUT, "outages"),
    ("expansion", setting(load_scale=2.1), "demand"),
    ("security", setting(load_scale=[0.7, 1.1, 0.9]), "demand"),
    ("security", add("dispatch_mw", 1.0, 0), "dispatch"),
    ("security", put("states.output_mw", 1.0), "unit minimum"),
    ("security", field("energy_cost", lambda cost: cost - 1), "energy cost"),
    ("security", together(add("states.shed_mw", 2.0, (1, 0)), field("secure", lambda _: True)), "secure"),
    ("security", LAST_LINE_OUT, "outages"),
    ("security", together(setting(recourse="shared"), foresee), "recourse"),
    ("tree", foresee, "recourse"),
    ("commitment", setting(previous=pd.DataFrame(False, range(1), range(4))), "hours passed"),
    ("commitment", put("states.lines_out", True), "outages"),
    ("commitment", put("states.lines_out", False, (-1, -1)), "outages"),
    ("commitment", put("states.lines_out", True, -1), "island without a source"),
    ("commitment", add("reserve_mw", 999.0), "room for reserve"),
    ("commitment", add("states.output_mw", 999.0, (-1, 0)), "reserve called on"),
    ("commitment", add("costs", 5.0, 0), "cost"),
    ("protection", setting(budget=1.0), "budget"),
    ("protection", setting(hardening_cost={}), "offered"),
    ("two spare lines", setting(candidates=None), "offered"),
    ("protection", setting(hardening_cost=19.0), "price"),
    ("protection", setting(discount_rate=0.0), "yearly cost"),
    ("protection", setting(lifetime_years=21), "yearly cost"),
    ("two spare lines", field("new_lines", build_twice), "once"),
    ("two spare lines", field("new_lines", lambda lines: lines.assign(max_i_ka=9.0)), "new lines"),
    ("two spare lines", field("investments", lambda rows: rows[:1]), "new lines"),
    ("protection", field("investments", lambda rows: rows[:1]), "cost"),
    ("protection", field("energy_not_served_mwh", lambda mwh: mwh + 1), "cost"),
    ("protection", field("budget_curve", lambda curve: curve.set_axis(curve.index / 2)), "budget curve"),
    ("protection", field("objective", lambda cost: cost / 2), "alternatives"),
    ("protection", put("alternatives", 1.0, (0, 4)), "no worse than the alternatives"),
    ("protection", setting(load_scale=[0.7, 1.1, 0.9]), "demand"),
    ("protection", put("states.lines_out", True), "outages"),
    ("protection", setting(hardened_probability=None), "outages"),
    ("protection", put("states.lines_out", True, -1), "island without a source"),
    ("protection", OPEN_TWO, "lines opened"),
    ("protection", add("states.output_mw", 999.0), "unit maximum"),
]


def broken_after(kind, tamper):
    net, plan = copy.deepcopy(sound(kind))
    tamper(net, plan)
    return set(check_rules(net, plan).rule)


@pytest.mark.parametrize(
    ("kind", "tamper", "rule"), TAMPERINGS, ids=[f"{case[0]}: {case[2]}" for case in TAMPERINGS]
)
def test_a_tampered_plan_is_caught(kind, tamper, rule):
    assert rule in broken_after(kind, tamper)


@pytest.mark.parametrize(
    ("kind", "change", "kept"),
    [
        ("hardening", runs(False, False, True), {"minimum up time", "minimum down time"}),
        ("hardening", together(units(startup_ramp_mw=20.0), runs(False, False, True)), {"start-up ramp"}),
        ("maintenance", together(MAY_SPLIT, split(0, 1)), {"splits", "max_splits", "lines per bar"}),
        (
            "maintenance",
            together(MAY_SWITCH, OPEN_TWO, setting(max_switched=2)),
            {"lines opened", "max_switched"},
        ),
        ("expansion", together(OPEN_TWO, setting(max_switched=2)), {"lines opened", "max_switched"}),
        ("tree", together(setting(recourse="per_scenario"), foresee), {"recourse"}),
    ],
)
def test_a_change_just_within_a_rule_does_not_break_it(kind, change, kept):
    assert not kept & broken_after(kind, change)


def rule_names(path):
    """The first argument of each call that can report a finding. It must be spelled out there."""
    for call in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(call, ast.Call) and getattr(call.func, "attr", None) in REPORTING:
            name = call.args[0]
            for option in (name.body, name.orelse) if isinstance(name, ast.IfExp) else (name,):
                yield ast.literal_eval(option)


REPORTING = ("require", "at_most", "at_least", "equal", "same_lines")
# A file that is not listed holds the rules of the kind that it is named after.
KINDS_OF_FILE = {
    "expansion": ("expansion", "two new lines"),
    "network": ("dispatch", "dc line", "protection"),
    "plan_rules": ("dispatch",),
    "protection": ("protection", "two spare lines"),
    "schedules": ("maintenance", "storm"),
    "storm_maintenance": ("storm",),
    "unit_commitment": ("hardening",),
}


def test_every_rule_that_can_be_reported_has_a_tampering():
    files = [path for path in Path(rules.__file__).parent.glob("*.py") if path.stem != "audit"]
    reported = {(path.stem, rule) for path in files for rule in rule_names(path)}
    tampered = {
        (path.stem, rule)
        for path in files
        for kind, _, rule in TAMPERINGS
        if kind in KINDS_OF_FILE.get(path.stem, (path.stem,))
    }
    assert ("unit_commitment", "minimum up time") in reported
    assert reported - tampered == set()


def test_a_claim_of_optimality_needs_its_bound():
    plan = plan_of("hardening")
    assert set(check_rules(mesh(), replace(plan, lower_bound=plan.objective / 2)).rule) == {"bounds"}


def test_a_hardened_line_without_a_price_is_not_free():
    plan = plan_of("hardening")
    prices = dict.fromkeys(mesh().line.index.drop(plan.hardened), 500.0)
    costs = plan.costs.mask(plan.costs.index == "hardening", 0.0)
    changes = {"costs": costs, "objective": costs.sum(), "lower_bound": 0.0, "status": "feasible"}
    free = replace(plan, settings=plan.settings | {"hardening_cost": prices}, **changes)
    assert set(ppr.check_rules(mesh(), free).rule) == {"budget", "cost"}
