"""The master problem: hour 0 and the few visits that matter, tied by ramps over the hours between them.

Every other visit counts as its state's floor, so the master is a relaxation of the LP over all scenarios.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...errors import InfeasibleError, InputError
from ...solver import Constraints, Expression, Model, Solution, Variables, WarmLP, solve
from ..search import Search
from .block import Block, Hour
from .hours import Floors, Operator
from .policy import Policy, Proposal
from .study import NOISE_MW, ROOT, SURPLUS_WEIGHT, Study

_LOSS_TIE_WEIGHT = 100.0
_FIRST_TIDY_WEIGHT, _LAST_TIDY_WEIGHT = 1e-4, 5e-8
_SCENARIOS_AT_ONCE = 20
_PATIENCE_S, _PATIENCE_S_PER_VARIABLE = 1.0, 2e-4


class OutOfTime(Exception):
    """The time limit has passed."""


def check_clock(search: Search) -> None:
    if search.remaining_s == 0:
        raise OutOfTime


@dataclass(frozen=True)
class Room:
    """What a share of 1 keeps free at hour 0, on each unit and each branch."""

    unit_mw: np.ndarray
    branch_mw: np.ndarray


class FirstHour:
    """The choice at hour 0: within all limits, and with no more shedding than the whole grid forces."""

    def __init__(self, model: Model, study: Study, room: Room | None = None):
        units = study.grid.units
        self.output = model.variables("dispatch", len(units), lower=units.min_mw, upper=units.max_mw)
        self.share = model.variables("share", upper=float(room is not None))
        self.margin = self.share * (room.unit_mw if room else np.zeros(len(units)))
        reserve_mw = room.branch_mw if room else None
        self.block = Block(model, study, 0, self.output, self.output, share=self.share, reserve_mw=reserve_mw)
        model.set_bounds(self.block.shed, 0, np.maximum(study.demand(0), 0))
        if room:
            model.add("room below", self.output - self.margin >= units.min_mw)
            model.add("room above", self.output + self.margin <= units.max_mw)
        model.minimize(self.block.total_shed)
        self._lp = WarmLP(model)
        self.shed_mw = self.block.hour(self.solve()).shed_mwh
        model.add("no needless shedding", self.block.total_shed <= self.shed_mw * (1 + 1e-9))
        if self.shed_mw == 0:
            model.set_bounds(self.block.shed, 0, 0)

    def solve(self) -> Solution:
        """The best hour 0 for the model's objective, while the model holds no later hour."""
        while True:
            solution = self._lp.solve()
            if solution.status == "infeasible":
                raise InfeasibleError(
                    "No dispatch exists in hour 0, even with load shed: the units' minimum outputs have nowhere "
                    "to go. Take some units out of service, or lower min_p_mw."
                )
            if not self.block.limit_broken(require_bounded(solution)):
                return solution


def require_bounded(solution: Solution) -> Solution:
    if solution.status == "unbounded":
        raise InputError("Units without limits can trade without end. Give each min_p_mw and max_p_mw.")
    return solution.require_optimal()


class Master:
    """`start` is hour 0, either given or to be chosen in `model`."""

    def __init__(self, model: Model, study: Study, floors: Floors, start: Hour | FirstHour):
        self.model, self.study, self.floors, self.start = model, study, floors, start
        self.visits: dict[int, Block] = {}
        self._outputs = {ROOT: Expression.of(start.output_mw) if isinstance(start, Hour) else start.output}
        self._margin = start.margin if isinstance(start, FirstHour) else Expression.of(0 * start.output_mw)
        self._floor_mwh = floors.shed_mwh[study.state_of].sum(axis=1)
        self._worst = model.variables("worst shedding", lower=self._floor_mwh.max())
        self._penalty = model.variables("surplus penalty")
        self.loss = self._worst + self._penalty
        self._cap = model.add("most loss", self.loss <= np.inf)
        # A visit's loss is booked to an account: its own once it is held, and until then that of its state.
        tree, is_shared = study.tree, study.recourse == "shared"
        self._own_account = len(study.state_out) + np.arange(len(tree.visit_state))
        self._account = (self._own_account if is_shared else tree.visit_state).copy()
        # The outputs that all visits of an account have in common.
        self._is_given = (study.ramp_mw == 0) | is_shared
        self._excess: dict[int, Variables] = {}  # by account: shedding and surplus, beyond the floor
        self._proposed: dict[int, np.ndarray] = {}  # their values in the last proposal
        self._slopes: set[tuple[int, bool, bytes]] = set()
        self._scenario_rows: dict[int, list[Constraints]] = {}
        self._counted = np.zeros(len(study.state_of), bool)  # scenarios whose row holds all their visits
        self._untidiness = Expression.of(0.0)
        # Each objective has its own solver, so that each stays warm.
        self._bounding, self._tidying = WarmLP(model), WarmLP(model)
        self._stalled = False

    def hold(self, visits: list[int]) -> None:
        for visit in sorted(visits):
            self._add_visit(visit)
        # Their totals still count these visits at their states' accounts.
        for scenario in np.flatnonzero(np.isin(self.study.tree.visit_of, visits).any(axis=1)).tolist():
            for row in self._scenario_rows.pop(scenario, ()):
                self.model.set_bounds(row, -np.inf, np.inf)
        self._count(visits)

    def cut(self, policy: Policy, operator: Operator) -> bool:
        """Bound the loss of faulty visits by tangents, a row in place of a network. Tell whether any is new."""
        if not self._is_given.any():
            return False
        faults = {int(self._account[visit]): visit for visit in policy.faults()}
        cut = [
            account for account, visit in faults.items() if self._cut(visit, policy.hours[visit], operator)
        ]
        if cut:
            self._count(np.flatnonzero(np.isin(self._account, cut)).tolist())
        return bool(cut)

    def _cut(self, visit: int, hour: Hour, operator: Operator) -> bool:
        """Surplus has its own tangent, or it would be booked as shedding in scenarios that are not the worst."""
        tree, account = self.study.tree, int(self._account[visit])
        state = int(tree.visit_state[visit])
        floor = np.array([self.floors.shed_mwh[state], self.floors.surplus_mwh[state]])
        for with_shedding in (False, True):
            weights = np.array([with_shedding, SURPLUS_WEIGHT])
            tangent = operator.tangent(state, hour, self._is_given, with_shedding=with_shedding)
            noise = NOISE_MW * (1 if with_shedding and hour.surplus_mwh == 0 else SURPLUS_WEIGHT)
            if tangent and tangent[0] > weights @ (floor + self._proposed.get(account, 0)) + noise:
                # A tangent that the solver meets only to its tolerance must not come back for ever.
                if (key := (account, with_shedding, tangent[1].round(6).tobytes())) in self._slopes:
                    continue
                self._slopes.add(key)
                output = self._output(
                    int(tree.visit_node[visit]) if self.study.recourse == "shared" else ROOT
                )
                above = (self._excess_of(account) + floor) @ weights - tangent[0]
                above -= (output - hour.output_mw) @ tangent[1]
                self.model.add("tangent", above / max(np.abs(tangent[1]).max(), 1.0) >= 0)
                return True
        return False

    def _excess_of(self, account: int) -> Variables:
        if account not in self._excess:
            self._excess[account] = self.model.variables("beyond the floor", 2)
            self._untidiness += _LOSS_TIE_WEIGHT * self._excess[account][0]
        return self._excess[account]

    def _total(self, accounts: np.ndarray) -> Expression:
        """The shedding and the surplus of these accounts, each as often as it is named."""
        known, columns = list(self._excess), np.array([parts.index for parts in self._excess.values()], int)
        times = np.bincount(accounts.ravel(), minlength=self._own_account[-1] + 1)[known]
        return Variables(columns.reshape(-1, 2)[times > 0].T) @ times[times > 0]

    def _count(self, visits: list[int]) -> None:
        visit_of = self.study.tree.visit_of
        self.model.add(
            "all penalties", self._penalty >= SURPLUS_WEIGHT * self._total(self._account[visit_of])[1]
        )
        self._counted &= ~np.isin(visit_of, visits).any(axis=1)

    def _add_visit(self, visit: int) -> None:
        model, units, tree = self.model, self.study.grid.units, self.study.tree
        state, output = int(tree.visit_state[visit]), self._output(int(tree.visit_node[visit]))
        delivered = model.variables(
            "delivered", len(units), lower=units.floor_mw, upper=np.maximum(units.max_mw, 0)
        )
        absorbs = np.flatnonzero(units.min_mw < 0)
        lack = model.variables("not absorbed", absorbs.size)
        surplus = output - delivered + lack.sum_by(absorbs, len(units))
        model.add("surplus", surplus >= 0)
        block = self.visits[visit] = Block(model, self.study, state, output, delivered)
        self._account[visit] = self._own_account[visit]
        excess = self._excess_of(int(self._account[visit]))
        model.add("shedding", excess[0] >= block.total_shed - self.floors.shed_mwh[state])
        model.add("surplus in all", excess[1] >= surplus.sum() + lack.sum() - self.floors.surplus_mwh[state])
        self._untidiness += block.total_spill
        block.limit(np.abs(self.floors.hours[state].flows_mw(self.study, state)) * 1.001)

    def _output(self, node: int) -> Expression:
        if node in self._outputs:
            return self._outputs[node]
        model, units, is_fixed = self.model, self.study.grid.units, self.study.ramp_mw == 0
        free = np.flatnonzero(~is_fixed)
        own = model.variables("output", free.size, lower=units.min_mw[free], upper=units.max_mw[free])
        output = self._outputs[node] = own.sum_by(free, len(units)) + self._outputs[ROOT] * is_fixed
        ancestor = self._ancestor(node)
        moves = model.variables("moves", (2, free.size), upper=self._ramp_mw(ancestor, node)[free])
        model.add("ramp", own - self._outputs[ancestor][free] == moves[0] - moves[1])
        self._untidiness += moves.sum()
        if ancestor == ROOT and self._margin.weights.any():
            used = moves.sum(axis=0) + self._margin[free]
            model.add("ramp kept free", used <= self._ramp_mw(ROOT, node)[free])
        for later in [other for other in self._outputs if other > node and self._ancestor(other) == node]:
            ramp = self._ramp_mw(node, later)
            slow = np.flatnonzero(~is_fixed & (ramp < units.max_mw - units.min_mw))
            model.add("ramp", (self._outputs[later] - output)[slow].between(-ramp[slow], ramp[slow]))
        return output

    def _ancestor(self, node: int) -> int:
        """The nearest one that the master holds."""
        while (node := int(self.study.tree.node_parent[node])) not in self._outputs:
            pass
        return node

    def _ramp_mw(self, ancestor: int, node: int) -> np.ndarray:
        hour = self.study.tree.node_hour
        return self.study.ramp_mw * (hour[node] - (0 if ancestor == ROOT else hour[ancestor]))

    def propose(
        self, objective: Expression, steer: Expression, most_loss: float, search: Search
    ) -> Proposal | None:
        """Prove a bound on the objective; unless that ends the search, return a tidy way to reach it.

        Of the many optima, one that moves the units little overloads few branches that the master lacks.
        Tidiness enters the objective with a weight that falls until it no longer costs anything.
        """
        model, weight = self.model, _FIRST_TIDY_WEIGHT
        model.set_bounds(self._cap, -np.inf, most_loss)
        untidiness = self._untidiness + _LOSS_TIE_WEIGHT * self.loss + steer
        # A bound from before often still holds, so the first is computed only where there is none.
        needs_bound, bounded_at = search.lower == -np.inf or not self._excess, -1
        while True:
            if needs_bound:
                best, bounded_at = self._solve(self._bounding, objective, search), model.row_lower.size
                search.prove(best.objective)
            if search.proven:
                return None
            tidying = weight >= _LAST_TIDY_WEIGHT
            solution = (
                self._solve(self._tidying, objective + weight * untidiness, search) if tidying else best
            )
            if self._tighten(solution):
                needs_bound = not tidying
                continue
            allowance = max(search.gap / 4, 1e-10) * abs(search.lower) + NOISE_MW / 10
            if not tidying or solution[objective] <= search.lower + allowance:
                return self._proposal(solution, most_loss)
            needs_bound = model.row_lower.size > bounded_at
            weight /= 1 if needs_bound else 10

    def _solve(self, lp: WarmLP, objective: Expression, search: Search) -> Solution:
        """The warm solver can stall on these degenerate LPs. Once it has, the cold one takes over."""
        check_clock(search)
        self.model.minimize(objective)
        if not self._stalled:
            patience_s = _PATIENCE_S + _PATIENCE_S_PER_VARIABLE * self.model.lower.size
            solution = lp.solve(time_limit_s=min(search.remaining_s, patience_s))
            self._stalled = solution.status == "time_limit"
        if self._stalled:
            solution = solve(self.model, time_limit_s=search.remaining_s)
        if solution.status == "time_limit":
            raise OutOfTime
        return require_bounded(solution)

    def _tighten(self, solution: Solution) -> bool:
        """Add the branch limits and the scenario totals that the solution breaks."""
        first = [self.start.block] if isinstance(self.start, FirstHour) else []
        added = [block.limit_broken(solution) for block in (*first, *self.visits.values())]
        accounts, excess = self._account[self.study.tree.visit_of], np.zeros(self._own_account[-1] + 1)
        excess[list(self._excess)] = [solution[parts][0] for parts in self._excess.values()]
        over = (self._floor_mwh + excess[accounts].sum(axis=1) - solution[self._worst]) * ~self._counted
        ranked = np.argsort(-over, kind="stable")[: max(_SCENARIOS_AT_ONCE, len(self._excess))]
        broken = ranked[over[ranked] > NOISE_MW / 10]
        for scenario in broken.tolist():
            shed = self._floor_mwh[scenario] + self._total(accounts[scenario])[0]
            self._scenario_rows.setdefault(scenario, []).append(
                self.model.add("scenario", self._worst >= shed)
            )
        self._counted[broken] = True
        return any(added) or broken.size > 0

    def _proposal(self, solution: Solution, most_loss: float) -> Proposal:
        start = self.start if isinstance(self.start, Hour) else self.start.block.hour(solution)
        allowed = most_loss - solution[self._penalty] if np.isfinite(most_loss) else solution[self._worst]
        hours = {visit: block.hour(solution) for visit, block in self.visits.items()}
        self._proposed = {account: solution[parts] for account, parts in self._excess.items()}
        chosen = {node: solution[output] for node, output in self._outputs.items() if node != ROOT}
        outputs = {node: replace(start, output_mw=output_mw) for node, output_mw in chosen.items()}
        return Proposal(start, hours, solution[self._margin], float(allowed), outputs)
