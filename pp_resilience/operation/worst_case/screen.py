"""Which outage sets a dispatch survives unchanged, by low-rank updates of its flows.

An outage acts like a transfer between the branch's ends, just large enough that the branch carries all of it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...grid import Topology
from ...solver import Solution
from .recourse import Recourse

_TOLERANCE_MW = 1e-7
_SINGULAR = 1e-9
_ABOVE_ROUNDING = 1e3
_WATCHED_BRANCHES = 8
_CHUNK_CELLS = 500_000


class Screen:
    """`sets` has a row of branches for each set, filled up with -1: an extra branch joined to nothing."""

    def __init__(self, recourse: Recourse, sets: np.ndarray, out: np.ndarray, rating_mw: np.ndarray):
        self._recourse, self._sets = recourse, sets
        self._rating_mw = np.pad(rating_mw, ((0, 0), (0, 1)), constant_values=np.inf)
        grid, self._topology = recourse.grid, Topology(recourse.grid, out)
        used, places = np.unique(sets, return_inverse=True)
        self._places = places.reshape(sets.shape)
        transfers = grid.incidence[np.maximum(used, 0)].toarray() * (used >= 0)[:, None]
        response = self._topology.flows_mw(transfers) - self._topology.flows_mw(np.zeros(grid.node_count))
        # What each branch gains by a transfer of 1 MW, once the branch that is out has carried that MW.
        self._gain = np.pad(response, ((0, 0), (0, 1)))
        self._gain[np.arange(used.size), used] -= 1.0
        self._own = self._gain[self._places[:, :, None], sets[:, None, :]]
        self._own = np.where((sets < 0)[:, :, None], -np.eye(sets.shape[1]), self._own)
        # Rounding leaks power where reactances are very unequal. A leak must not pass for a path to an island.
        leak = np.abs(response @ grid.incidence - transfers)[(used >= 0) & ~out[used]].sum(axis=1)
        self._inverse = _pseudo_inverse(-self._own, max(_SINGULAR, _ABOVE_ROUNDING * leak.max(initial=0.0)))

    @staticmethod
    def of(recourse: Recourse, sets: np.ndarray) -> Screen | None:
        """None unless all copies of the network have one topology, and only ratings restrict the flows."""
        model, columns = recourse.model, recourse.flow_columns
        rating, out = model.upper[columns], np.isinf(model.row_upper[recourse.kirchhoff_rows])
        own_rows = np.r_[recourse.kirchhoff_rows.ravel(), recourse.balance_rows.ravel()]
        other_rows = np.setdiff1d(np.arange(model.row_lower.size), own_rows)
        plain = (
            (out == out[0]).all()
            and not rating[out].any()
            and (model.lower[columns] == -rating).all()
            and (recourse.grid.branches.susceptance_mw_per_rad > 0).all()
            and not model.costs()[columns].any()
            and model.matrix()[other_rows][:, columns.ravel()].nnz == 0
        )
        return Screen(recourse, sets, out[0], rating) if plain else None

    def flows_before_outages(self, solution: Solution) -> np.ndarray:
        """The flows that a solution's injections would cause without its outages."""
        assert solution.point is not None
        injection = solution.point[self._recourse.flow_columns] @ self._recourse.grid.incidence
        return np.pad(self._topology.flows_mw(injection), ((0, 0), (0, 1)))

    def survived(self, flows: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Those of `rows` whose outages leave every island balanced and every branch within its rating."""
        # Most sets fail at once on the fullest branches, in the busiest copy of the network.
        busiest = self._busiest(flows)
        loading = np.abs(flows[busiest]) / np.maximum(self._rating_mw[busiest], _TOLERANCE_MW)
        watched = np.argsort(-loading[0])[:_WATCHED_BRANCHES]
        stages: list[tuple[slice, np.ndarray | slice]] = [
            (busiest, watched),
            (busiest, slice(None)),
            (slice(None), slice(None)),
        ]
        for copies, branches in stages[: 2 + (len(flows) > 1)]:
            if rows.size:
                rows = rows[
                    np.concatenate(list(self._excess(flows, rows, copies, branches))) <= _TOLERANCE_MW
                ]
        return rows

    def overload_mw(self, flows: np.ndarray) -> np.ndarray:
        """For each set, the largest overload or imbalance in the busiest copy of the network."""
        rows = np.arange(len(self._sets))
        return np.concatenate(list(self._excess(flows, rows, self._busiest(flows), slice(None))))

    @staticmethod
    def _busiest(flows: np.ndarray) -> slice:
        copy = int(np.abs(flows).sum(axis=1).argmax())
        return slice(copy, copy + 1)

    def _excess(
        self, flows: np.ndarray, rows: np.ndarray, copies: slice, branches: np.ndarray | slice
    ) -> Iterator[np.ndarray]:
        before, rating, gain = flows[copies], self._rating_mw[copies, branches], self._gain[:, branches]
        step = max(1, _CHUNK_CELLS // (rating.size + gain.shape[1] * self._sets.shape[1]))
        for first in range(0, rows.size, step):
            chunk = rows[first : first + step]
            lost = before[:, self._sets[chunk]].transpose(1, 0, 2)  # sets, copies, outages
            transfer = lost @ self._inverse[chunk]
            stranded = np.abs(lost + transfer @ self._own[chunk]).max(axis=(1, 2))
            after = before[:, branches] + transfer @ gain[self._places[chunk]]
            yield np.maximum((np.abs(after) - rating).max(axis=(1, 2)), stranded)


def _pseudo_inverse(matrices: np.ndarray, negligible: float) -> np.ndarray:
    """A matrix is singular where its outages cut off an island."""
    inverse = np.empty_like(matrices)
    regular = np.abs(np.linalg.det(matrices)) > negligible
    inverse[regular] = np.linalg.inv(matrices[regular])
    left, values, right = np.linalg.svd(matrices[~regular])
    scale = (values > negligible) / np.maximum(values, negligible)
    inverse[~regular] = (right.transpose(0, 2, 1) * scale[:, None, :]) @ left.transpose(0, 2, 1)
    return inverse
