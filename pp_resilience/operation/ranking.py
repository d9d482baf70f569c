"""Each line's part in the loss, from what its return alone would save.

That takes a solve for each line that is out, and under heavy damage there are hundreds in each state. So nodal
prices give a proxy for every state, a sample of the states is solved exactly, and each line's proxy is scaled by
its ratio of exact to proxy in that sample. Where the sample is all the states, the result is exact.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..grid import Grid

if TYPE_CHECKING:
    from .histories.operating import GridState, StateShedding

LOSS_OF_LOAD_MW = 1e-4  # less than this is the solver's noise
_EQUAL_PRICES = 1e-5
_SOLVES_PER_HISTORY = 30  # about as many as a heavy history has states, and cheaper ones
_NODE_SOLVES_PER_HISTORY = 60_000  # on a smaller grid the same time pays for more
_SOLVES_PER_BLOCK = 3000  # so that a short study with restoration is ranked exactly
_NODE_SOLVES_PER_BLOCK = 400_000  # but a block of a large grid has only a history or two


@dataclass(frozen=True)
class RankingSums:
    """In MWh. Each array has a row for the share of the loss and one for the saving, by line."""

    proxy: np.ndarray
    sampled_proxy: np.ndarray
    sampled_exact: np.ndarray
    states: int
    sampled_states: int

    def __add__(self, other: RankingSums) -> RankingSums:
        return RankingSums(*(mine + getattr(other, name) for name, mine in vars(self).items()))

    def estimates_mwh(self) -> tuple[np.ndarray, np.ndarray]:
        """The shares, which add up to the loss that outages cause, and the savings."""
        exact, proxy = (part.sum(axis=1, keepdims=True) for part in (self.sampled_exact, self.sampled_proxy))
        overall = _ratio(exact, proxy, 1.0)
        share, saving = self.proxy * _ratio(self.sampled_exact, self.sampled_proxy, overall)
        return share * _ratio(self.proxy[0].sum(), share.sum(), 1.0), saving


class _LossState(NamedTuple):
    state: GridState
    hours: float
    shed_mw: float
    caused_mw: float
    proxy_mw: np.ndarray  # by line out: the proxy for its saving, 0 only if it surely saves nothing

    @property
    def lines(self) -> np.ndarray:
        return self.state.lines


class LineRanking:
    """Collects the states of a block in which outages shed load."""

    def __init__(self, grid: Grid):
        self._grid = grid
        self._states: list[_LossState] = []

    def add(self, state: GridState, hours: float, shedding: StateShedding, caused_mw: float) -> None:
        proxies = saving_proxies_mw(
            self._grid, state.lines, shedding.total_mw, shedding.prices, shedding.dark
        )
        self._states.append(_LossState(state, hours, shedding.total_mw, caused_mw, proxies))

    def sums(
        self, total_mw: Callable[[GridState], float], allowed_solves: float, rng: np.random.Generator
    ) -> RankingSums:
        """`total_mw` gives the shedding in a state."""
        proxy, sampled_proxy, sampled_exact = np.zeros((3, 2, len(self._grid.lines)))
        chances = self._chances(allowed_solves)
        # Systematic sampling, which spreads the sample over the histories.
        sampled = (np.diff(np.floor(rng.random() + np.cumsum(np.r_[0, chances]))) > 0) | (chances == 1)
        for state, chance, is_sampled in zip(self._states, chances, sampled, strict=True):
            estimate = _parts_mwh(state, state.proxy_mw)
            proxy[:, state.lines] += estimate
            if is_sampled:
                savings = np.zeros(state.lines.size)
                for position in np.flatnonzero(state.proxy_mw).tolist():
                    savings[position] = state.shed_mw - total_mw(state.state.without(position))
                savings[savings < LOSS_OF_LOAD_MW] = 0.0
                sampled_proxy[:, state.lines] += estimate / chance
                sampled_exact[:, state.lines] += _parts_mwh(state, savings) / chance
        return RankingSums(proxy, sampled_proxy, sampled_exact, len(self._states), int(sampled.sum()))

    def _chances(self, allowed_solves: float) -> np.ndarray:
        """Of being sampled: in proportion to a state's loss over the root of its work, which gives least variance."""
        solves = np.array([max(np.count_nonzero(state.proxy_mw), 1) for state in self._states])
        if solves.sum() <= allowed_solves:
            return np.ones(solves.size)
        worth = np.array([state.hours * state.caused_mw for state in self._states]) / np.sqrt(solves)
        certain = np.zeros(solves.size, bool)
        while True:
            scale = (allowed_solves - solves @ certain) / ((worth * solves) @ ~certain)
            scale = max(scale, 1 / worth.sum())  # at least one state
            if not (scale * worth[~certain] > 1).any():
                return np.where(certain, 1.0, scale * worth)
            certain |= scale * worth > 1


def solves_for_ranking(grid: Grid, histories: int, restores: bool) -> float:
    """With restoration even a small grid has many states that shed, and may search for ties in each."""
    if restores:
        least = min(_SOLVES_PER_BLOCK, _NODE_SOLVES_PER_BLOCK / grid.node_count)
        return max(histories * _SOLVES_PER_HISTORY, least)
    return histories * max(_SOLVES_PER_HISTORY, _NODE_SOLVES_PER_HISTORY / grid.node_count)


def saving_proxies_mw(
    grid: Grid, lines: np.ndarray, shed_mw: float, prices: np.ndarray, dark: np.ndarray
) -> np.ndarray:
    """For each line that is out: about the most that its return saves, and 0 only if it surely saves nothing."""
    start, end = grid.branches.from_node[lines], grid.branches.to_node[lines]
    # It does no more good than a transfer of its rating between its ends, at their prices, unless it brings a dark
    # island to life.
    spread = np.where(dark[start] | dark[end], dark[start] != dark[end], np.abs(prices[start] - prices[end]))
    suspect = spread > _EQUAL_PRICES
    proxies = np.zeros(lines.size)
    proxies[suspect] = np.clip(
        spread[suspect] * grid.branches.rating_mw[lines[suspect]], LOSS_OF_LOAD_MW, shed_mw
    )
    return proxies


def _parts_mwh(state: _LossState, savings_mw: np.ndarray) -> np.ndarray:
    """Shares follow the savings. Where no line saves anything alone, those that might share equally."""
    suspect = state.proxy_mw > 0
    weights = savings_mw if savings_mw.any() else suspect if suspect.any() else np.ones(suspect.size)
    return state.hours * np.array([state.caused_mw * weights / weights.sum(), savings_mw])


def _ratio(numerator: np.ndarray, denominator: np.ndarray, default: float | np.ndarray) -> np.ndarray:
    return np.where(denominator > 0, numerator / np.where(denominator > 0, denominator, 1.0), default)
