"""The repair beside Ipopt's AC optimal power flow, on the same states with the same commitment."""

import time
from functools import partial

import numpy as np
import pandapower.networks as networks

import pp_resilience as ppr
from pp_resilience.examples.rts import rts79
from pp_resilience.operation.states import INTACT
from pp_resilience.planning.unit_commitment.result import UnitSchedulePlan
from pp_resilience.validation.power_flow.checker import DEFAULT_VOLTAGE_RANGE_PU, AcChecker
from pp_resilience.validation.rules.audit import Audit

from . import ac_cases
from .common import texas

_NETS = {
    "RTS-79": rts79,
    "IEEE 57": networks.case57,
    "IEEE 118": networks.case118,
    "IEEE 300": networks.case300,
    "CIGRE HV": networks.create_cigre_network_hv,
    "iceland": networks.iceland,
    "Texas 123": partial(texas, "texas123"),
}


def beside_ipopt(net, repaired, most_states=np.inf):
    """A row for each state, of at most so many evenly spaced. Energy is priced only where the plan prices it."""
    from .ipopt_peer import optimal_power_flow

    audit = Audit(net, repaired)
    checker = AcChecker(audit.net, None, None, DEFAULT_VOLTAGE_RANGE_PU)
    units, price = audit.units, audit.shed_price()
    states = repaired.states.unpack(checker.grid)
    rows = []
    for row in np.linspace(0, len(states) - 1, min(len(states), most_states)).round().astype(int):
        state = states[row]
        limits, prices_energy = (state.lower_mw, state.upper_mw), "energy" in repaired.costs
        if isinstance(
            repaired, UnitSchedulePlan
        ):  # the peer is not held to ramps, nor to reserve for the storm
            prices_energy = state.scenario == INTACT
            limits = (units.min_mw, units.max_mw) if prices_energy else (units.floor_mw, state.upper_mw)
        ac = checker.ac_grid_of(state)
        peer = optimal_power_flow(ac, state, units, price, *limits, prices_energy=prices_energy)
        found = {"solved": peer.solved, "peer_seconds": peer.seconds}
        for name, answer in (("own", state), ("peer", peer)):
            shed_mw = answer.shed_mw.clip(min=0)
            found[f"{name}_shed_mw"] = shed_mw.sum()
            found[f"{name}_cost"] = (
                prices_energy * units.energy_cost(answer.output_mw).sum() + shed_mw @ price
            )
        rows.append(found)
    return rows


def summed(case, rows):
    solved = [row for row in rows if row["solved"]]
    total = {name: sum(row[name] for row in solved) for name in rows[0]}

    def excess_percent(row):
        return 100 * (row["own_cost"] / row["peer_cost"] - 1) if row["peer_cost"] > 100 else np.nan

    return {
        "case": case,
        "states": len(rows),
        "ipopt_solved": len(solved),
        "cost_over_percent": excess_percent(total),
        "worst_state_percent": np.fmax.reduce([np.nan, *map(excess_percent, solved)]),
        "shed_mw": total["own_shed_mw"],
        "ipopt_shed_mw": total["peer_shed_mw"],
        "ipopt_seconds_a_state": total["peer_seconds"] / max(len(solved), 1),
    }


def dispatches(quick=False):
    """Each net intact, and with up to a tenth of its lines out at random."""
    rows = []
    for name, make in list(_NETS.items())[: 1 if quick else None]:
        net, random, states = make(), np.random.default_rng(0), []
        for count in np.linspace(0, max(len(net.line) / 10, 3), 2 if quick else 8).round().astype(int):
            repair = ppr.repair_ac(
                net, ppr.dispatch(net, random.choice(net.line.index, count, replace=False))
            )
            if not repair.ok:
                raise AssertionError(f"{name} with {count} lines out: {repair.summary()}")
            states += beside_ipopt(net, repair.plan)
        rows.append(summed(name, states))
    return rows


def of_plan(case, most_states, quick=False):
    net, plan = case(quick)
    started = time.process_time()
    repair = ppr.repair_ac(net, plan, replan=False)
    seconds = {"repair_seconds_a_state": (time.process_time() - started) / len(repair.changes)}
    return [summed(case.__name__, beside_ipopt(net, repair.plan, 2 if quick else most_states)) | seconds]


BENCHMARKS = {"dispatches": dispatches} | {
    case.__name__: partial(of_plan, case, most_states)
    for case, most_states in (
        (ac_cases.hardening_rts79, 48),
        (ac_cases.hardening_texas123, 16),
        (ac_cases.hardening_texas2000, 1),
        (ac_cases.protection_texas2000, 3),
    )
}
