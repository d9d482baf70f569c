"""One block of sampled storm histories. Equal states are solved once, each from the basis of the one before."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..grid import Grid, read_grid
from .contingency.redispatch import Redispatch
from .demand import read_demand
from .histories.crews import with_crews
from .histories.indices import (
    customers_out,
    hours_to_restore,
    interruption_indices,
    net_rise_mw,
    read_customers,
)
from .histories.operating import OperatedGrid, StateSolver
from .histories.spells import Spells, find_spells
from .histories.stores import DISCHARGE_PRICE, Stores, discharge, with_stores
from .histories.ties import with_ties
from .outages import OutageModel, SampledOutages, read_outage_model
from .ranking import LineRanking, RankingSums, solves_for_ranking
from .restoration import read_restoration
from .sampling import HISTORIES_PER_STREAM, resolve_seed

BAND_SAMPLES = 4096  # the histories whose course is kept, for the band of the restoration curve
_HOURS_PER_BLOCK = 8192  # of storm; it bounds the memory of a block
_NODE_SOLVES_PER_BLOCK = 4_000_000  # a few seconds, so that there are blocks enough to share out
_MOST_SAMPLES_PER_BLOCK = 2048
_MOST_STATES_PER_BLOCK = 20_000  # with restoration; it bounds the memory on a small grid
_STATES_PER_SET = 4  # about the demands that one set of outages meets, under a load profile


class Block(NamedTuple):
    first: int
    samples: int


@dataclass(frozen=True)
class Simulation:
    """What every block needs."""

    operated: OperatedGrid
    model: OutageModel
    stores: Stores
    customers: np.ndarray | None  # by load
    seed: int
    storm_probability: np.ndarray | None = None  # of being drawn, where that is not a storm's own weight
    ranks: bool = True  # whether lines are put back, or judged by prices alone

    @property
    def grid(self) -> Grid:
        return self.operated.redispatch.grid

    def blocks(self, samples: int, first: int = 0) -> list[Block]:
        """They depend on no worker count, and so neither does the result."""
        failures, nodes = self.model.failures, self.grid.node_count
        weights = failures.storm_weights if self.storm_probability is None else self.storm_probability
        failed = np.average(failures.expected_counts, weights=weights)
        if self.model.restoration is None:
            states = min(failures.hours, 1 + failed)
            most = _HOURS_PER_BLOCK / failures.hours
        else:
            states = (1 + 2 * failed) * min(len(self.operated.demand.mw), _STATES_PER_SET)
            most = _MOST_STATES_PER_BLOCK / states
        size = int(min(most, _NODE_SOLVES_PER_BLOCK / (states * nodes), _MOST_SAMPLES_PER_BLOCK))
        size = size - size % HISTORIES_PER_STREAM or max(size, 1)
        end = first + samples
        return [Block(start, min(size, end - start)) for start in range(first, end, size)]


def prepare_simulation(
    net: Any,
    failure_probability: Any,
    load_scale: Any,
    repair_hours: Any,
    seed: int | None,
    restoration: Any = None,
) -> Simulation:
    """From the arguments of `assess`."""
    seed, restoration = resolve_seed(seed), read_restoration(restoration, repair_hours)
    grid = read_grid(net, priced=False)
    is_tie = np.zeros(len(grid.branches), bool)
    if restoration and restoration.switching_hours is not None:
        grid, is_tie = with_ties(net, grid)
    grid, stores = with_stores(net, grid)
    model = read_outage_model(net, grid, failure_probability, repair_hours, restoration)
    demand = read_demand(grid, load_scale, None if restoration else model.failures.hours)
    output_price = DISCHARGE_PRICE * (grid.units.element == "storage")
    redispatch = Redispatch(grid, grid.loads.consumes * 1.0, needs_source=True, output_price=output_price)
    peak = redispatch.free_base(demand.mw[demand.peak])
    operated = OperatedGrid(redispatch, demand, peak, is_tie, len(stores.energy_mwh))
    for row in np.unique(demand.at(np.arange(model.failures.hours))).tolist():
        operated.intact(row)  # once, and not in each worker
    return Simulation(operated, model, stores, read_customers(net, grid), seed)


class Records(NamedTuple):
    """A row for each sample, or none if the study has no such figure."""

    storm: np.ndarray
    weight: np.ndarray
    energy_mwh: np.ndarray
    hours_to_restore: np.ndarray
    interruptions: np.ndarray  # SAIDI and SAIFI


class Course(NamedTuple):
    """A row for each spell in which outages shed load, in the first `BAND_SAMPLES` histories."""

    start: np.ndarray
    hours: np.ndarray
    lost_mw: np.ndarray
    weight: np.ndarray


class Sums(NamedTuple):
    """Over the samples, each times its weight. Those by hour end with the longest history."""

    hour_mw: np.ndarray
    hour_losses: np.ndarray
    hour_lines_out: np.ndarray
    load_mwh: np.ndarray
    line_failures: np.ndarray
    node_dark_hours: np.ndarray


class Totals(NamedTuple):
    records: Records
    course: Course
    sums: Sums
    ranking: RankingSums


def draw_spells(simulation: Simulation, block: Block, solver: StateSolver) -> tuple[SampledOutages, Spells]:
    model, operated = simulation.model, simulation.operated
    outages = model.draw(block.samples, simulation.seed, block.first, simulation.storm_probability)
    switching_hours = 0
    if model.restoration:
        switching_hours = model.restoration.switching_hours or 0
        if model.restoration.crews:
            outages = with_crews(outages, model.restoration.crews, solver)
    spells = find_spells(outages, operated.demand, model.failures.hours, switching_hours)
    return outages, discharge(spells, simulation.stores, solver) if operated.stores else spells


def simulate(simulation: Simulation, block: Block) -> Totals:
    """In the storm's own hours all shedding counts. After them only what outages add does."""
    operated, grid, customers = simulation.operated, simulation.grid, simulation.customers
    solver, ranking = StateSolver(operated), LineRanking(grid)
    outages, spells = draw_spells(simulation, block, solver)
    weight, in_storm = outages.weight[spells.sample], spells.start < simulation.model.failures.hours
    during, after = (
        np.bincount(spells.state, weight * spells.hours * when) for when in (in_storm, ~in_storm)
    )
    shed_mw, caused_mw = np.zeros((2, len(spells.states)))
    load_mwh, dark_hours, out = np.zeros(len(grid.loads)), np.zeros(grid.node_count), []
    for at, state in enumerate(spells.states):
        shedding, intact = solver.solve(state), operated.intact(state.demand)
        shed_mw[at], hours = shedding.total_mw, during[at] + after[at]
        if shedding.total_mw:
            load_mwh += during[at] * shedding.load_mw
            dark_hours += hours * shedding.dark
        if operated.sheds_more(state.demand, shedding.total_mw):
            caused_mw[at] = shedding.total_mw - intact.total_mw
            added_mw = net_rise_mw(shedding.load_mw - intact.load_mw) if intact.total_mw else shedding.load_mw
            load_mwh += after[at] * added_mw
            ranking.add(state, hours, shedding, caused_mw[at])
        if customers is not None:
            out.append(customers_out(grid, customers, operated.demand.mw[state.demand], shedding, intact))
    caused_mw = caused_mw[spells.state]
    counted_mw = np.where(in_storm, shed_mw[spells.state], caused_mw)
    restores = simulation.model.restoration is not None
    records = Records(
        outages.storm,
        outages.weight,
        np.bincount(spells.sample, counted_mw * spells.hours),
        _hours_to_restore(operated, spells, caused_mw) if restores else np.empty(0),
        np.empty(0) if customers is None else interruption_indices(spells, out, customers),
    )
    kept = (caused_mw > 0) & (spells.sample + block.first < BAND_SAMPLES) & restores
    failure_weight, end = outages.weight[outages.sample], spells.start + spells.hours
    sums = Sums(
        _by_hour(spells.start, end, weight * counted_mw, end.max()),
        _by_hour(spells.start, end, weight * (counted_mw > 0), end.max()),
        _by_hour(outages.start, outages.end, failure_weight, end.max()),
        load_mwh,
        np.bincount(outages.branch, failure_weight, len(grid.lines)),
        dark_hours,
    )
    solves = solves_for_ranking(grid, block.samples, restores) if simulation.ranks else 0
    # The third number keeps this stream apart from those of the histories.
    rng = np.random.default_rng([simulation.seed, block.first, 1])
    return Totals(
        records,
        Course(spells.start[kept], spells.hours[kept], caused_mw[kept], weight[kept]),
        sums,
        ranking.sums(solver.total_mw, solves, rng),
    )


def _hours_to_restore(operated: OperatedGrid, spells: Spells, caused_mw: np.ndarray) -> np.ndarray:
    demand_mw = operated.demand.total_mw[operated.demand.at(spells.start)]
    return hours_to_restore(
        spells, caused_mw / np.where(caused_mw > 0, demand_mw, 1.0), spells.sample[-1] + 1
    )


def _by_hour(start: np.ndarray, end: np.ndarray, values: np.ndarray, hours: int) -> np.ndarray:
    """The sum of the values whose spans cover each hour. Where none does it is 0, without rounding."""

    def running(amounts: np.ndarray) -> np.ndarray:
        return np.cumsum(np.bincount(start, amounts, hours + 1) - np.bincount(end, amounts, hours + 1))[:-1]

    return np.where(running(1.0 * (values > 0)) > 0, running(values), 0.0)


def merged(parts: list[Totals]) -> Totals:
    records, course, sums, ranking = zip(*parts, strict=True)
    return Totals(
        Records(*map(np.concatenate, zip(*records, strict=True))),
        Course(*map(np.concatenate, zip(*course, strict=True))),
        Sums(*map(padded_sum, zip(*sums, strict=True))),
        sum(ranking[1:], ranking[0]),
    )


def padded_sum(arrays: tuple[np.ndarray, ...]) -> np.ndarray:
    total = np.zeros(max(map(len, arrays)))
    for values in arrays:
        total[: len(values)] += values
    return total
