"""A repair that is stopped returns what it has."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pp_resilience as ppr
from pp_resilience.validation.opf import model
from pp_resilience.validation.repair import attempts
from tests.validation.cases import assert_holds, feeder


def test_at_the_time_limit_each_state_has_its_verdict_and_the_rules_hold():
    net = feeder(km=90.0)
    repair = ppr.repair_ac(net, ppr.plan_hardening(net, pd.DataFrame({0: [0.0] * 2})), time_limit_s=0)
    assert (repair.status, repair.ok, repair.replanned) == ("time_limit", False, False)
    assert repair.after.states.index.equals(repair.before.states.index)
    assert repair.after.broken_rules.empty
    assert "time limit" in repair.summary()


def test_ctrl_c_keeps_the_states_already_repaired(monkeypatch):
    net, correct_state = feeder(km=90.0), attempts.correct_state

    def interrupted(checker, state, **options):
        if state.hour == 1:
            raise KeyboardInterrupt
        return correct_state(checker, state, **options)

    monkeypatch.setattr(attempts, "correct_state", interrupted)
    repair = ppr.repair_ac(net, ppr.dispatch(net, load_scale=[1.0, 1.01, 1.0, 1.02]))
    assert repair.status == "interrupted"
    assert repair.after.states.ok.tolist() == [True, False, True, False]
    assert_holds(repair.plan.apply(net, 2))


def test_a_time_limit_is_a_number():
    with pytest.raises(ppr.InputError, match="time_limit_s"):
        ppr.repair_ac(feeder(), time_limit_s=-1)
    assert ppr.repair_ac(feeder(), time_limit_s=float("inf")).status == "finished"


def test_a_repair_that_is_stopped_while_worse_than_none_returns_the_plan(monkeypatch):
    def spoilt(checker, state, **options):
        if state.hour == 1:
            raise KeyboardInterrupt
        return attempts.Correction(replace(state, vm_pu=np.array([0.5]), q_mvar=np.zeros(1)), True)

    monkeypatch.setattr(attempts, "correct_state", spoilt)
    net = feeder(km=10.0)
    plan = ppr.dispatch(net, load_scale=[1.0, 0.5])
    repair = ppr.repair_ac(net, plan)
    assert (repair.plan, repair.status, repair.extra_cost) == (plan, "interrupted", 0.0)
    assert repair.ok
    assert "without losses or AC set points" in repair.summary()
    assert "Extra cost" not in repair.summary()
    monkeypatch.undo()
    assert "stopped early" in ppr.plan_for_ac(net, plan, time_limit_s=0).notes[-1]


def test_an_opf_that_does_not_converge_is_noted(monkeypatch):
    net, minimise = feeder(km=90.0), model.minimise
    plan = ppr.dispatch(net)
    assert not ppr.repair_ac(net, plan).notes
    monkeypatch.setattr(model, "minimise", lambda *given: replace(minimise(*given), converged=False))
    repair = ppr.repair_ac(net, plan)
    assert repair.ok and "In 1 state the OPF did not converge" in repair.notes[-1]
