"""The whole of `validate_ac` on texas2000 beside a plain loop of `runpp`, in CPU seconds of one process."""

import copy
import time
from contextlib import suppress

import numpy as np
import pandapower as pp

import pp_resilience as ppr
from benchmarks.common import data, harvey, texas


def _runpp_seconds(net) -> float:
    started = time.process_time()
    with suppress(pp.LoadflowNotConverged):
        pp.runpp(net, enforce_q_lims=True)
    return time.process_time() - started


def row(case, net, nets, plan=None, **arguments) -> dict:
    """The loop is timed for its calls of `runpp` alone, with numba and the units' reactive limits.

    Writing each of `nets`, reading its results and checking the plan's rules are not counted against it.
    """
    ppr.validate_ac(net, n_minus_1=net.line.index[:1])  # both sides load their compiled code
    _runpp_seconds(copy.deepcopy(net))
    started = time.process_time()
    check = ppr.validate_ac(net, plan, **arguments)
    seconds = time.process_time() - started
    loop = np.array([(_runpp_seconds(one), one.converged) for one in nets])
    assert len(loop) == len(check.states)
    return {
        "case": case,
        "states": len(loop),
        "most_lines_out": check.states.lines_out.max(),
        "converged": check.states.converged.sum(),
        "runpp_converged": int(loop[:, 1].sum()),
        "seconds": seconds,
        "runpp_seconds": loop[:, 0].sum(),
        "ratio": loop[:, 0].sum() / seconds,
    }


def plan_row(case, net, plan) -> dict:
    return row(case, net, (plan.apply(net, hour, scenario) for scenario, hour in plan.states.index), plan)


def n_minus_1_row(net, lines) -> dict:
    def nets():
        one = copy.deepcopy(net)
        yield one
        for line in lines:
            one.line["in_service"] = net.line.in_service & (net.line.index != line)
            yield one

    return row("N-1", net, nets(), n_minus_1=lines)


def against_runpp(quick=False) -> list[dict]:
    net = texas("texas123" if quick else "texas2000")
    hardening = ppr.plan_hardening(
        net, ppr.expose(net, harvey()), gap=0.02, time_limit_s=10 if quick else 120
    )
    ike = ppr.expose(net, ppr.read_track(data("more_storms", "bal092008.dat")))
    few = {"samples": 4, "max_samples": 4, "budgets": [], "time_limit_s": 30}  # any plan's states will do
    protection = ppr.plan_protection(net, ike, 1000 * ppr.line_length_km(net), budget=1e6, **few)
    rows = [n_minus_1_row(net, net.line.index[net.line.in_service][::12])]
    for case, plan in (("hardening, Harvey", hardening), ("protection, Ike", protection)):
        rows.append(plan_row(case, net, plan))
        rows.append(plan_row(f"{case}, repaired", net, ppr.repair_ac(net, plan, replan=False).plan))
    return rows
