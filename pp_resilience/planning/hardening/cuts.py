"""Two ways to teach the master what an outage costs: dual cuts, or a copy of the network."""

import numpy as np

from ...operation.big_m import make_switchable, transfer_bound_mw
from ...solver import Variables
from .master import Master, Outage, Proposal, Range, weighted_rows
from .pricing import OutageCosts
from .recourse import Cut, Recourse, add_recourse
from .schedule import Hour
from .threat import History


class Cuts:
    """Bounds each outage's cost from below by planes in the schedule, which hardening its lines switches off."""

    def __init__(self, master: Master, recourse: Recourse):
        self._master, self._recourse, self._problem = master, recourse, master.problem
        self._known: set[tuple[Outage, bytes]] = set()
        self._unavoidable: dict[Outage, float] = {}

    def add(self, proposal: Proposal, table: OutageCosts, histories: list[History], tolerance: float) -> bool:
        """Add these histories, and cuts wherever the proposal underrates them. Returns whether any was new."""
        master, problem = self._master, self._problem
        underrated: dict[Outage, float] = {}
        grown, least = False, tolerance / problem.hours
        for history in histories:
            outages, new = master.add_history(history)
            grown |= new
            for outage, cost in zip(outages, table.by_hour(history), strict=True):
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
        return grown or bool(found)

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
        row = np.repeat(np.arange(len(cuts)), [cut.relief.size for cut in cuts])
        relief = np.minimum(np.concatenate([cut.relief for cut in cuts]), most[row].clip(min=0))
        undone = master.undone([failure for _, failures in outages for failure in failures])
        cost = Variables(np.array([master.column(outage) for outage in outages]))
        master.model.add(
            "cut", cost >= (constant + bound - (undone * relief).sum_by(row, len(cuts))) / problem.top_price
        )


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
