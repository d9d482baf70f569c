"""Repairs by a limited number of crews. One that is free takes the line that brings back most load."""

import heapq
from collections import defaultdict

import numpy as np

from ..outages import SampledOutages
from ..ranking import LOSS_OF_LOAD_MW, saving_proxies_mw
from .operating import GridState, StateShedding, StateSolver

_LINES_TRIED = 8  # the most promising by their proxies, each with a solve of its own


def with_crews(outages: SampledOutages, crews: int, solver: StateSolver) -> SampledOutages:
    """The outages, each lengthened by its wait for a crew. A crew finishes its line, and loses no time on the way."""
    end, first_rows, choices = outages.end.copy(), outages.first_rows, _Priorities(solver)
    for sample in np.flatnonzero(np.diff(first_rows) > crews):
        own = slice(first_rows[sample], first_rows[sample + 1])
        lines, start, ready = outages.branch[own], outages.start[own], outages.ready[own]
        waiting, free_at = np.ones(lines.size, bool), [0] * crews
        for _ in range(lines.size):
            now = max(free_at[0], ready[waiting].min())
            known = np.flatnonzero(waiting & (start <= now))
            workable = ready[known] <= now
            has_choice = workable.sum() > sum(hour <= now for hour in free_at)
            line = known[choices.first(lines[known], workable) if has_choice else workable.argmax()]
            end[own][line] += now - ready[line]
            heapq.heapreplace(free_at, end[own][line])
            waiting[line] = False
    return outages._replace(end=end)


class _Priorities:
    """Judges lines at the highest demand, with those that have a crew taken as back, and any ties closed."""

    def __init__(self, solver: StateSolver):
        self._solver = solver
        self._grid = solver.operated.redispatch.grid
        self._demand = solver.operated.demand.peak
        self._chosen: dict[tuple[bytes, bytes], int] = {}

    def first(self, lines: np.ndarray, workable: np.ndarray) -> int:
        """The position of the line to take next. Where none brings back any load, it is the highest rated."""
        key = lines.tobytes(), workable.tobytes()
        if key not in self._chosen:
            gain_mw, proxy_mw = self._gains_mw(GridState(self._demand, lines), workable)
            order = np.lexsort(
                [-self._grid.branches.rating_mw[lines], -proxy_mw, -gain_mw.round(6), ~workable]
            )
            self._chosen[key] = int(order[0])
        return self._chosen[key]

    def _gains_mw(self, state: GridState, workable: np.ndarray) -> np.ndarray:
        """By line: the load that it brings back for each repair, as solved and as guessed."""
        solver, shedding = self._solver, self._solver.solve(state)
        gain_mw = np.zeros(state.lines.size)
        if not solver.operated.sheds_more(state.demand, shedding.total_mw):
            return np.array([gain_mw, gain_mw])
        proxy_mw = saving_proxies_mw(
            self._grid, state.lines, shedding.total_mw, shedding.prices, shedding.dark
        )
        chains = self._chains(state.lines, shedding)
        for line, (mw, _) in chains.items():
            proxy_mw[line] = max(min(proxy_mw[line], mw), LOSS_OF_LOAD_MW)
        proxy_mw *= workable
        has_ties = solver.operated.is_tie.any()
        promising = np.argsort(-proxy_mw, kind="stable")[: min(_LINES_TRIED, np.count_nonzero(proxy_mw))]
        for line in promising.tolist():
            # Through ties a line can gain more than its proxy.
            if gain_mw.max() >= proxy_mw[line] and not has_ties:
                break
            chain = chains[line][1] if line in chains else [line]
            gain_mw[line] = (shedding.total_mw - solver.total_mw(state.without(chain))) / len(chain)
        return np.array([gain_mw, proxy_mw])

    def _chains(self, lines: np.ndarray, shedding: StateShedding) -> dict[int, tuple[float, list[int]]]:
        """For each line into a dark island: the most load per repair on a path that starts with it, and that path.

        A line to an empty section brings back nothing alone, yet may be the way to a town.
        """
        branches = self._grid.branches
        island = self._solver.operated.redispatch.factors.without(shedding.out).island
        lost_mw = np.bincount(island[self._grid.loads.node], shedding.load_mw, len(island))
        entries, beyond = {}, defaultdict(list)
        for line, ends in enumerate(zip(branches.from_node[lines], branches.to_node[lines], strict=True)):
            for near, far in (ends, ends[::-1]):
                if shedding.dark[far] and shedding.dark[near]:
                    beyond[island[near]].append((line, island[far]))
                elif shedding.dark[far]:
                    entries[line] = island[far]
        chains = {}
        for line, entry in entries.items():
            paths, seen = [(entry, lost_mw[entry], [line])], {entry}
            for section, mw, path in paths:  # breadth first: the list grows
                for onward, reached in beyond[section]:
                    if reached not in seen:
                        seen.add(reached)
                        paths.append((reached, mw + lost_mw[reached], [*path, onward]))
            chains[line] = max(((mw / len(path), path) for _, mw, path in paths), key=lambda chain: chain[0])
        return chains
