"""Two ways to teach the master what an outage costs: dual cuts, or a copy of the network."""

from collections import defaultdict

import numpy as np

from ...operation.big_m import make_switchable, transfer_bound_mw
from ...solver import Variables
from .master import Master, Outage, Proposal, Range, weighted_rows
from .pricing import OutageCosts
from .recourse import Cut, Recourse, add_recourse
from .schedule import Hour
from .threat import Failure, History


class Cuts:
    """Bounds each outage's cost from below by planes in the schedule, which hardening its lines switches off."""

    def __init__(self, master: Master, recourse: Recourse):
        self._master, self._recourse, self._problem = master, recourse, master.problem
        self._known: set[tuple[Outage, bytes]] = set()
        self._unavoidable: dict[Outage, float] = {}
        self._suspects: dict[tuple[Failure, ...], tuple[float, float]] = {}
        self._largest: dict[tuple[Failure, ...], float] = {}

    def add(self, proposal: Proposal, table: OutageCosts, histories: list[History], tolerance: float) -> bool:
        """Add these histories, and cuts wherever the proposal underrates them. Returns whether any was new."""
        master, problem = self._master, self._problem
        underrated: dict[Outage, float] = {}
        grown, least = False, tolerance / problem.hours
        priced = []
        for history in histories:
            outages, new = master.add_history(history)
            grown |= new
            priced.append(list(zip(outages, table.by_hour(history), strict=True)))
            for outage, cost in priced[-1]:
                if cost > master.believed_cost(proposal, outage) + least:
                    underrated[outage] = cost
        hours = [proposal.schedule.hour(problem, hour) for hour in range(problem.hours)]
        keys, made, found = [hour.key() for hour in hours], {}, []
        for outage, cost in underrated.items():
            hour, failures = outage
            branches = problem.threat.branches[[failure[0] for failure in failures]]
            if outage not in self._unavoidable:
                unavoidable = self._unavoidable[outage] = self._unavoidable_cost(hours[hour], branches)
                if unavoidable > least:
                    found.append((outage, self._constant_cut(unavoidable, branches.size)))
                if unavoidable >= cost - least:
                    continue
            if (keys[hour], failures) not in made:
                response = self._recourse.respond(hours[hour], branches)
                made[keys[hour], failures] = self._recourse.cut(response, branches)
            cut = made[keys[hour], failures]
            known = outage, (np.r_[cut.constant, cut.lowest, cut.highest].round(6) + 0.0).tobytes()
            if known not in self._known:
                self._known.add(known)
                found.append((outage, cut))
        if found:
            self._write(found)
        for outages_and_costs in priced:
            self._note_suspects(outages_and_costs)
        return grown or bool(found)

    def _note_suspects(self, history: list[tuple[Outage, float]]) -> None:
        """Note each set that costs far more in this history than it has been seen to."""
        totals: dict[tuple[Failure, ...], np.ndarray] = defaultdict(lambda: np.zeros(2))
        for outage, cost in history:
            totals[outage[1]] += cost, self._unavoidable.get(outage, 0.0)
        threat = self._problem.threat
        for failures, (cost, unavoidable) in totals.items():
            prices = [threat.hardening_cost[line] for line, _, _ in failures if threat.hardenable[line]]
            if prices and cost > max(2 * self._largest.get(failures, 0.0), min(prices) / 2):
                self._largest[failures], self._suspects[failures] = cost, (cost, unavoidable)

    def take_suspects(self, hardened: np.ndarray, count: int) -> list[tuple[list[int], float]]:
        """The dearest noted sets that this choice leaves possible, each with a cost that no schedule avoids."""
        possible = [
            failures
            for failures in self._suspects
            if all(after if hardened[line] else as_is for line, as_is, after in failures)
        ]
        taken = sorted(possible, key=self._suspects.__getitem__, reverse=True)[:count]
        return [([line for line, _, _ in failures], self._suspects.pop(failures)[1]) for failures in taken]

    def _unavoidable_cost(self, hour: Hour, branches: np.ndarray) -> float:
        """The cost with every unit free over its whole range. A schedule that sheds load could beat it."""
        if self._master.shedding:
            return 0.0
        fleet = self._problem.fleet
        free = hour._replace(lowest_mw=fleet.floor_mw, highest_mw=fleet.ceiling_mw, floor_mw=fleet.floor_mw)
        return self._recourse.respond(free, branches).cost

    def _constant_cut(self, cost: float, lines: int) -> Cut:
        units, loads = np.zeros(len(self._problem.grid.units)), np.zeros(len(self._problem.grid.loads))
        return Cut(cost, units, units, units, loads, np.full(lines, cost))

    def _write(self, found: list[tuple[Outage, Cut]]) -> None:
        master, problem, fleet = self._master, self._problem, self._problem.fleet
        outages, cuts = zip(*found, strict=True)
        hours = np.array([hour for hour, _ in outages])
        constant, lowest, highest, floor, demand = (
            np.array(part) for part in list(zip(*cuts, strict=True))[:5]
        )
        bound = sum(
            weighted_rows(block, hours, weights)
            for block, weights in zip(master.range, (lowest, highest, floor, demand), strict=True)
        )
        # Hardening need take off no more than the most that the cut can ever be.
        by_load = demand * (problem.demand_mw * problem.storm_factor)[hours]
        most = (
            constant
            + lowest @ fleet.ceiling_mw
            + (by_load.clip(min=0) if master.shedding else by_load).sum(axis=1)
        )
        relief = [np.minimum(cut.relief, max(top, 0)) for cut, top in zip(cuts, most, strict=True)]
        master.add_cuts(list(outages), constant + bound, np.concatenate(relief))


class Blocks:
    """Gives each outage the whole second stage, in which a line whose failure is undone is in service."""

    def __init__(self, master: Master):
        self._master, self._built = master, set[Outage]()
        problem = master.problem
        demand = problem.demand_mw * problem.storm_factor
        self._transfer_mw = max(
            transfer_bound_mw(problem.grid, demand),
            float(
                problem.fleet.ceiling_mw.sum()
                - demand.clip(max=0).sum(axis=1).min()
                + problem.grid.links.max_mw.sum()
            ),
        )

    def add(self, history: History) -> bool:
        """Returns whether the history is new."""
        master, problem = self._master, self._master.problem
        outages, new = master.add_history(history)
        for outage in set(outages) - self._built:
            hour, failures = outage
            if not failures and (problem.storm_factor[hour] == 1).all():
                continue
            branches = problem.threat.branches[[failure[0] for failure in failures]]
            closed = master.undone(list(failures))
            switchable = make_switchable(
                problem.grid, branches, closed, self._transfer_mw, max_open=branches.size
            )
            limits = Range(*(block[hour] for block in master.range))
            block = add_recourse(master.model, problem, limits, switchable=switchable)
            master.model.add("cost of a block", Variables(np.array(master.column(outage))) >= block.cost)
        self._built.update(outages)
        return new
