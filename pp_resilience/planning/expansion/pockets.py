"""Connected groups of nodes that few outages can cut off. They point to bad sets that no single outage hints at."""

import numpy as np
from scipy import sparse

from ...operation.worst_case import Outages
from .ambiguity import Prices
from .study import Study, unpadded

_LARGEST = 15
_WIDEST_BORDER = 24
_LEAST_BEAM = 400


class Pockets:
    def __init__(self, study: Study):
        grid, self._max_outages = study.grid, study.max_outages
        self._rating = np.minimum(grid.branches.rating_mw, study.transfer_mw)
        risk = np.max([period.upper for period in study.periods], axis=0)
        members = _grow(study, risk)
        border = abs(members @ grid.incidence.T).tocsr()
        border.eliminate_zeros()
        supply = grid.at_nodes(np.minimum(grid.units.max_mw, study.transfer_mw), grid.units.node)
        lacking = grid.at_nodes(study.demands_mw, grid.loads.node) - supply
        inside = (members @ lacking.T).T
        # The rest of the grid may lack too.
        deficit = np.maximum(inside, lacking.sum(axis=1)[:, None] - inside)
        safe = border @ (self._rating * (study.existing & (risk == 0)))
        sizes = np.diff(border.indptr)
        kept = np.flatnonzero((deficit.max(axis=0) > safe) & (sizes <= _WIDEST_BORDER))
        self._deficit, border, sizes = deficit[:, kept], border[kept], sizes[kept]
        self._border = np.full((kept.size, sizes.max(initial=0)), -1)
        self._border[np.arange(self._border.shape[1]) < sizes[:, None]] = border.indices

    def attacks(self, present: np.ndarray, level: int, prices: Prices, count: int) -> list[Outages]:
        """The best outages on the border of the pockets that promise most, if flows could be steered."""
        rating = np.append(self._rating * present, 0.0)
        gain = np.maximum(rating - np.append(prices.branch, 0.0), 0.0)[self._border]
        hopeful = self._deficit[level] - rating[self._border].sum(axis=1)
        rows = np.argsort(-(hopeful + gain.sum(axis=1)), kind="stable")[: 30 * count]
        chosen = np.argsort(-gain[rows], axis=1, kind="stable")[:, : self._max_outages]
        gains = np.take_along_axis(gain[rows], chosen, axis=1)
        best = np.argsort(-(hopeful[rows] + gains.sum(axis=1)), kind="stable")[:count]
        return unpadded(np.where(gains > 0, np.take_along_axis(self._border[rows], chosen, axis=1), -1)[best])


def _grow(study: Study, risk: np.ndarray) -> sparse.csr_array:
    """Groups by nodes. Each size keeps the groups whose border is fewest and likeliest to fail."""
    nodes, branches = study.grid.node_count, study.grid.branches
    strength = np.where(risk > 0, 1 - np.log10(np.maximum(risk, 1e-4)) / 2, 4.0) * study.existing
    places = np.r_[branches.from_node, branches.to_node], np.r_[branches.to_node, branches.from_node]
    links = sparse.csr_array((np.tile(strength, 2) * (places[0] != places[1]), places), shape=(nodes, nodes))
    links.eliminate_zeros()
    degree, tag = links.sum(axis=1), np.random.default_rng(0).integers(1 << 58, size=nodes)
    single = sparse.eye_array(nodes, format="csr")
    levels, border, key = [single], degree, tag
    for _ in range(min(_LARGEST, nodes // 2) - 1):
        ties = levels[-1] @ links
        ties = ties - ties * levels[-1]
        ties.eliminate_zeros()
        ties = ties.tocoo()
        grown = border[ties.row] + degree[ties.col] - 2 * ties.data
        distinct = np.unique(key[ties.row] + tag[ties.col], return_index=True)[1]
        kept = distinct[np.argsort(grown[distinct], kind="stable")[: max(2 * nodes, _LEAST_BEAM)]]
        group, node = ties.row[kept], ties.col[kept]
        levels.append(levels[-1][group] + single[node])
        border, key = grown[kept], key[group] + tag[node]
    return sparse.vstack(levels, format="csr")
