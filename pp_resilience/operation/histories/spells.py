"""Histories as spells in which nothing changes, so that the work grows with the states and not with the hours."""

from typing import NamedTuple

import numpy as np

from ..demand import DemandProfile
from ..outages import SampledOutages
from .operating import GridState


class Spells(NamedTuple):
    """In order of sample and time. Those of a sample run from hour 0 to the end of its storm or its last repair."""

    sample: np.ndarray
    start: np.ndarray
    hours: np.ndarray
    state: np.ndarray  # a place in `states`
    states: list[GridState]  # the distinct ones, in the order first met


def each_hour(start: np.ndarray, hours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For every hour of some spells: the spell, and the hour."""
    spell = np.repeat(np.arange(len(hours)), hours)
    return spell, np.arange(len(spell)) + (start - np.cumsum(hours) + hours)[spell]


def find_spells(
    outages: SampledOutages, demand: DemandProfile, storm_hours: int, switching_hours: int = 0
) -> Spells:
    """No spell crosses the end of the storm. An outage is fresh for its first `switching_hours`."""
    sample, start, hours, code = _between_events(outages, storm_hours, switching_hours)
    if len(demand.mw) > 1:
        spell, start = each_hour(start, hours)
        sample, hours, code = sample[spell], np.ones(len(spell), int), code[spell]
    row = demand.at(start)
    _, first, state = np.unique(code + row.astype(np.uint64), return_index=True, return_inverse=True)
    states, first_rows = [], outages.first_rows
    for spell in np.sort(first).tolist():
        own, hour = slice(*first_rows[sample[spell] : sample[spell] + 2]), start[spell]
        age = hour - outages.start[own]
        out = (age >= 0) & (hour < outages.end[own])
        lines = outages.branch[own][out]
        states.append(GridState(int(row[spell]), lines, lines[age[out] < switching_hours]))
    return Spells(sample, start, hours, np.argsort(np.argsort(first))[state], states)


def _between_events(
    outages: SampledOutages, storm_hours: int, switching_hours: int
) -> tuple[np.ndarray, ...]:
    """The sample, start and length of each stretch between events, and a code of what is out in it.

    The code is the exclusive or of 64 random bits for each line out, and for each that is fresh (Zobrist hashing).
    That two of a million states share one has a chance below 1 in 10 million.
    """
    bits = np.random.default_rng(0).bit_generator.random_raw((outages.branch.max(initial=0) + 1, 2))
    is_out, is_fresh = bits[outages.branch].T
    every, no_change = np.arange(outages.samples), np.zeros(outages.samples, np.uint64)
    events = [
        (every, 0 * every, no_change),
        (every, 0 * every + storm_hours, no_change),
        (outages.sample, outages.start, is_out ^ is_fresh),
        (outages.sample, np.minimum(outages.start + switching_hours, outages.end), is_fresh),
        (outages.sample, outages.end, is_out),
    ]
    sample, hour, change = (np.concatenate(column) for column in zip(*events, strict=True))
    order = np.lexsort([hour, sample])
    sample, hour, code = sample[order], hour[order], np.bitwise_xor.accumulate(change[order])
    hours = np.diff(hour)
    lasting = np.flatnonzero((hours > 0) & (np.diff(sample) == 0))
    return sample[lasting], hour[lasting], hours[lasting], code[lasting]
