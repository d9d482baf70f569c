"""Every kind of plan is known to the checks, to `worth` and to the report. No other kind gets through."""

import pkgutil
from dataclasses import dataclass, fields
from importlib import import_module

import pytest

import pp_resilience as ppr
from pp_resilience.operation.dispatch import Dispatch
from pp_resilience.operation.plan import Plan
from pp_resilience.planning.expansion import ExpansionPlan
from pp_resilience.planning.hardening import HardeningPlan
from pp_resilience.planning.worth import COMPARISONS
from pp_resilience.report.views import VIEWS, view_of
from pp_resilience.validation.kinds import KINDS, kind_of
from tests.validation import cases
from tests.validation.cases import mesh, plan_of

CHECKS = (ppr.check_rules, ppr.validate_ac, ppr.repair_ac)
BASES_ONLY = {"SchedulePlan", "UnitSchedulePlan"}  # no planner returns one


def recast(plan, kind, **changes):
    return kind(
        **{item.name: getattr(plan, item.name) for item in fields(kind) if hasattr(plan, item.name)} | changes
    )


def subclass_of(plan):
    return type("Mine", (type(plan),), {})


def descendants(kind):
    children = [child for child in kind.__subclasses__() if child.__module__.startswith("pp_resilience.")]
    return {*children, *(each for child in children for each in descendants(child))}


def test_every_plan_class_has_its_own_row_in_each_table():
    for module in pkgutil.walk_packages(ppr.__path__, "pp_resilience."):
        if not module.name.endswith("__main__"):
            import_module(module.name)
    kinds = {kind for kind in descendants(Plan) if kind.__name__ not in BASES_ONLY}
    assert set(KINDS) == kinds
    assert set(COMPARISONS) == kinds - {Dispatch}
    assert {kind.__name__ for kind in kinds} <= set(VIEWS)
    assert {type(plan_of(name)) for name in cases.KINDS} == kinds


@pytest.mark.parametrize("kind", ["hardening", "expansion"])
def test_a_subclass_over_its_budget_never_passes(kind):
    plan = plan_of(kind)
    mine = recast(plan, subclass_of(plan), settings=plan.settings | {"budget": 1.0})
    assert ppr.check_rules(mesh(), mine).rule.tolist() == ["budget"]
    check = ppr.validate_ac(mesh(), mine)
    assert check.broken_rules.rule.tolist() == ["budget"]
    assert not check.ok and not check.no_worse
    repair = ppr.repair_ac(mesh(), mine)
    assert repair.after.broken_rules.rule.tolist() == ["budget"]
    assert not repair.ok


def test_a_subclass_is_repaired_as_its_parent_is_and_keeps_its_fields():
    @dataclass(frozen=True, kw_only=True, eq=False, repr=False)
    class Signed(HardeningPlan):
        author: str

    plan = plan_of("hardening")
    parents, mine = (
        ppr.repair_ac(mesh(), each, replan=False) for each in (plan, recast(plan, Signed, author="me"))
    )
    assert mine.ok, mine
    assert (type(mine.plan), mine.plan.author) == (Signed, "me")
    assert mine.plan.output_mw.equals(parents.plan.output_mw)
    assert not mine.plan.output_mw.equals(plan.output_mw)


@pytest.mark.parametrize("kind", cases.KINDS)
def test_a_subclass_takes_its_parents_row(kind):
    plan = plan_of(kind)
    mine = recast(plan, subclass_of(plan))
    assert kind_of(mine).rules is KINDS[type(plan)].rules
    assert view_of(mine) is VIEWS[type(plan).__name__]


def test_a_subclass_has_its_parents_worth():
    plan = plan_of("hardening")
    mine = recast(plan, subclass_of(plan))
    assert ppr.worth(mesh(), mine, samples=5).table.equals(ppr.worth(mesh(), plan, samples=5).table)


@pytest.mark.parametrize("function", [*CHECKS, ppr.worth])
@pytest.mark.parametrize("kind", [Plan, type("Sixth", (Plan,), {}), type("HardeningPlan", (Plan,), {})])
def test_an_unknown_kind_is_refused(function, kind):
    with pytest.raises(ppr.InputError, match="rules are not known|no alternative"):
        function(mesh(), recast(plan_of("dispatch"), kind))


@pytest.mark.parametrize("function", [*CHECKS, ppr.worth])
def test_a_plan_of_two_kinds_is_not_held_to_only_one(function):
    both = recast(plan_of("hardening"), type("Both", (HardeningPlan, ExpansionPlan), {}))
    with pytest.raises(ppr.InputError, match="two kinds, HardeningPlan and ExpansionPlan"):
        function(mesh(), both)
