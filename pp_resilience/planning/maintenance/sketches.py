"""Layouts that are partly decided, and how one divides into others that cover it exactly once."""

from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np

from ...operation.substations import Layout, Substations

UNDECIDED = -1
_ENDS_AT_ONCE = 4  # a bound hardly rises until all ends at a bus are decided, so steps between do not pay


class Sketches:
    """A sketch is a vector of 1, 0 or `UNDECIDED`: splits, opened lines, then ends, units and loads moved."""

    def __init__(self, stations: Substations, out: np.ndarray):
        self.stations, self.out = stations, out
        terminals = (stations.ends, stations.units, stations.loads)
        edges = np.cumsum([0, len(stations.nodes), len(stations.switchable), *map(len, terminals)])
        self.split, self.opened, self.ends, self.units, self.loads = map(slice, edges[:-1], edges[1:])
        self.size = int(edges[-1])
        self._station = np.concatenate([at.station for at in terminals])

    @cached_property
    def ladder(self) -> list["Sketches"]:
        """The same with at most 1, 2 and so on of splits and of opened lines, up to this one."""
        full = self.stations
        limited = (
            replace(full, max_splits=min(most, full.max_splits), max_switched=min(most, full.max_switched))
            for most in range(1, max(full.max_splits, full.max_switched))
        )
        return [*(Sketches(stations, self.out) for stations in limited), self]

    def undecided(self) -> np.ndarray:
        """The sketch that covers every layout."""
        stations, sketch = self.stations, np.full(self.size, UNDECIDED, np.int8)
        live = np.bincount(stations.ends.station, ~self.out[stations.ends.position], len(stations.nodes))
        sketch[self.split][live < 2 * stations.min_lines] = 0
        sketch[self.opened][self.out[stations.switchable]] = 0
        self._settle(sketch)
        return sketch

    def of(self, layout: Layout) -> np.ndarray:
        stations, sketch = self.stations, np.zeros(self.size, np.int8)
        sketch[self.split][stations.ends.station[list(layout.ends)]] = 1
        sketch[self.opened][np.searchsorted(stations.switchable, layout.opened)] = 1
        for block, rows in ((self.ends, layout.ends), (self.units, layout.units), (self.loads, layout.loads)):
            sketch[block][list(rows)] = 1
        return sketch

    def layout(self, sketch: np.ndarray) -> Layout:
        moved = (np.flatnonzero(sketch[block] == 1) for block in (self.ends, self.units, self.loads))
        rows = (*moved, self.stations.switchable[sketch[self.opened] == 1])
        return Layout(*(tuple(part.tolist()) for part in rows))

    def dead(self, sketch: np.ndarray) -> np.ndarray:
        """Marks the branches that are out or opened."""
        dead = self.out.copy()
        dead[self.stations.switchable[sketch[self.opened] == 1]] = True
        return dead

    def loose(self, sketch: np.ndarray) -> np.ndarray:
        """Marks the branches whose flow may follow other angles, or none, once all is decided."""
        loose = np.zeros(self.out.size, bool)
        loose[self.stations.switchable[sketch[self.opened] == UNDECIDED]] = True
        loose[self.stations.ends.position[sketch[self.ends] == UNDECIDED]] = True
        return loose

    def divide(self, sketch: np.ndarray, torn: int | None) -> list[np.ndarray]:
        """Decide what is switched, then the branch ends, then the unit or load at the place `torn`."""
        undecided = np.flatnonzero(sketch == UNDECIDED)
        places = undecided[undecided < self.ends.start]
        if places.size:
            # Nothing more is switched, or else one of them is the first that is.
            options = [np.zeros(places.size), *(np.eye(places.size) - np.tri(places.size, k=-1).T)]
        else:
            ends = undecided[undecided < self.ends.stop]
            station = self._station[ends - self.ends.start]
            places = ends[station == station[0]][:_ENDS_AT_ONCE] if ends.size else np.array([torn])
            options = [np.array(values) for values in product((0, 1), repeat=places.size)]
        parts = np.tile(sketch, (len(options), 1))
        parts[:, places] = options
        return [part for part in parts if self._settle(part)]

    def _settle(self, sketch: np.ndarray) -> bool:
        """Fill in what the rules imply, and tell whether they can still be met."""
        stations = self.stations
        for block, most in (
            (sketch[self.split], stations.max_splits),
            (sketch[self.opened], stations.max_switched),
        ):
            if (block == 1).sum() == most:
                block[block == UNDECIDED] = 0
        sketch[self.ends.start :][sketch[self.split][self._station] == 0] = 0
        if (sketch[self.opened] == UNDECIDED).any():
            return True
        ends, live = sketch[self.ends], ~self.dead(sketch)[stations.ends.position]
        ends[~live] = 0
        for station in np.flatnonzero(sketch[self.split] == 1):
            rows = np.flatnonzero(live & (stations.ends.station == station))
            if rows.size < 2 * stations.min_lines:  # opened lines can leave too few
                return False
            if not stations.anchored[station]:
                ends[rows[:1]] = 0  # its mirror image is the same layout
            for bar in (0, 1):
                possible = rows[ends[rows] != 1 - bar]
                if possible.size < stations.min_lines:
                    return False
                if possible.size == stations.min_lines:
                    ends[possible] = bar
        return True
