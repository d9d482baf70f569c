"""The compiled loops over places and time steps. None holds an array of places by steps.

They release the GIL and run on plain threads. Numba's own thread pools abort the process when they are
entered from two threads (workqueue) or after a fork (OpenMP), and callers' executors do both.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numba
import numpy as np

from pp_resilience.grid.geosphere import EARTH_RADIUS_KM
from pp_resilience.jit import cached_njit, linked_njit

REACH_KM = 700.0
"""Wind and rain fade linearly to nothing over the last `FADE_KM` before this distance from the centre."""
FADE_KM = 200.0
PROFILE_BINS = 512
CURVE_STEP_M_PER_S = 0.02
_BLOCK = 256
_EVALUATIONS_WORTH_THREADS = 1_000_000
_Vector = tuple[float, float, float]

_compiled = cached_njit(nogil=True, fastmath=True, error_model="numpy", no_cfunc_wrapper=True)
# These allocate nothing, and so need not count references. Array methods are avoided, as slow to compile.
_inlined = linked_njit(forceinline=True, fastmath=True, error_model="numpy", _nrt=False)


class Field(NamedTuple):
    """A storm's wind, with one row for each time step."""

    hours: np.ndarray
    centre: np.ndarray
    rmax_km: np.ndarray
    symmetric_m_per_s: np.ndarray
    asymmetry_m_per_s: np.ndarray
    """A vector towards the strong side, as long as what the forward motion adds there."""
    profile: np.ndarray
    """The wind as a share of that at Rmax, for evenly spaced r / (r + Rmax) from 0 to 1.

    With `quadrants`, a step has four rows, clockwise from north-east."""
    quadrants: np.ndarray
    """Unit vectors to the north-east and to the south-east, side by side. No rows if the profile is round."""
    rain: np.ndarray
    """mm/h at the centre and at the wettest radius, that radius, and the decay length beyond it in km."""


class Parts(NamedTuple):
    """Lines paired with curves. Line i has the sites and the pairs from entry i to entry i + 1 of these two."""

    first_site: np.ndarray
    first_part: np.ndarray
    outcome: np.ndarray
    """By pair, like the rest: which of the line's hazards it adds to."""
    curve: np.ndarray
    wind_scale: np.ndarray
    """Turns the 1-minute wind into the argument of the curve."""
    units_per_site: np.ndarray
    """How many towers, or how much line, one site stands for."""
    is_rate: np.ndarray
    rain_h_per_mm: np.ndarray


def in_parallel(kernel: Callable[..., None], count: int, evaluations: int, *arguments: Any) -> None:
    """Run `kernel(first, stop, *arguments)` over `range(count)`, on NUMBA_NUM_THREADS threads."""
    threads = numba.config.NUMBA_NUM_THREADS if evaluations > _EVALUATIONS_WORTH_THREADS else 1
    if threads == 1:
        kernel(0, count, *arguments)
        return
    cuts = np.unique(np.linspace(0, count, 8 * threads + 1).astype(int)).tolist()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda first, stop: kernel(first, stop, *arguments), cuts[:-1], cuts[1:]))


@_inlined
def _look_up(table: np.ndarray, row: int, position: float) -> float:
    position = min(position, table.shape[1] - 1.000001)
    below = np.uint64(position)  # unsigned, which spares the test for a negative index
    return table[row, below] + (position - below) * (table[row, below + np.uint64(1)] - table[row, below])


@_inlined
def _fade(radius_km: float) -> float:
    return min(max((REACH_KM - radius_km) / FADE_KM, 0.0), 1.0)


@_inlined
def _rain_mm_per_h(rain: np.ndarray, step: int, radius_km: float) -> float:
    central, wettest, wettest_km, decay_km = rain[step, 0], rain[step, 1], rain[step, 2], rain[step, 3]
    if radius_km < wettest_km:
        return central + (wettest - central) * radius_km / wettest_km
    return wettest * np.exp((wettest_km - radius_km) / decay_km) * _fade(radius_km)


@_inlined
def _start_block(all_sites: np.ndarray, first: int, sites: np.ndarray, memory: np.ndarray) -> None:
    """Copy a block's sites side by side, and clear its memory."""
    for site in range(sites.shape[1]):
        for axis in range(3):
            sites[axis, site] = all_sites[axis, first + site]
        for row in range(_ROWS):
            memory[row, site] = 0.0


@_inlined
def _enclosing_circle(sites: np.ndarray) -> tuple[_Vector, float]:
    half = sites.shape[1] // 2
    middle = sites[0, half], sites[1, half], sites[2, half]
    widest = 0.0
    for site in range(sites.shape[1]):
        x, y, z = sites[0, site] - middle[0], sites[1, site] - middle[1], sites[2, site] - middle[2]
        widest = max(widest, x * x + y * y + z * z)
    return middle, np.sqrt(widest) * EARTH_RADIUS_KM


@_inlined
def _out_of_reach(centre: np.ndarray, step: int, middle: _Vector, extent_km: float) -> bool:
    x, y, z = middle[0] - centre[step, 0], middle[1] - centre[step, 1], middle[2] - centre[step, 2]
    return np.sqrt(x * x + y * y + z * z) * EARTH_RADIUS_KM > REACH_KM + extent_km


# The rows of a block's working memory.
_ROWS = 9
_RADIUS_KM, _POSITION, _AMPLITUDE, _WIND, _HIGHEST, _OLD_POSITION, _OLD_AMPLITUDE, _NE, _SE = range(_ROWS)


@_inlined
def _between_quadrants(profile: np.ndarray, step: int, position: float, ne: float, se: float) -> float:
    """The two nearest quadrants' profiles, weighted by the squared cosine of the angle to their middles."""
    one = _look_up(profile, 4 * step + 2 * (ne < 0), position * PROFILE_BINS)
    other = _look_up(profile, 4 * step + 1 + 2 * (se < 0), position * PROFILE_BINS)
    return other + (one - other) * abs(ne)


@_inlined
def _blow(field: Field, step: int, sites: np.ndarray, memory: np.ndarray, follows_on: bool) -> None:
    """The wind at each site at one step, and the highest so far.

    A site that crossed Rmax since the step before is credited with the wind there, so no step is too long
    to see the eyewall. The first loop is apart from the second so that it is vectorised.
    """
    centre_x, centre_y, centre_z = field.centre[step, 0], field.centre[step, 1], field.centre[step, 2]
    side = field.asymmetry_m_per_s
    side_x, side_y, side_z = side[step, 0], side[step, 1], side[step, 2]
    rmax_km, symmetric, profile = field.rmax_km[step], field.symmetric_m_per_s[step], field.profile
    for site in range(sites.shape[1]):
        x, y, z = sites[0, site] - centre_x, sites[1, site] - centre_y, sites[2, site] - centre_z
        chord = np.sqrt(x * x + y * y + z * z) + 1e-12
        radius_km = chord * EARTH_RADIUS_KM
        memory[_RADIUS_KM, site] = radius_km
        memory[_POSITION, site] = radius_km / (radius_km + rmax_km)
        memory[_AMPLITUDE, site] = (symmetric + (x * side_x + y * side_y + z * side_z) / chord) * _fade(
            radius_km
        )
    is_round = len(field.quadrants) == 0
    if not is_round:
        axes = field.quadrants
        ne_x, ne_y, ne_z = axes[step, 0], axes[step, 1], axes[step, 2]
        se_x, se_y, se_z = axes[step, 3], axes[step, 4], axes[step, 5]
        for site in range(sites.shape[1]):
            x, y, z = sites[0, site], sites[1, site], sites[2, site]
            ne, se = x * ne_x + y * ne_y + z * ne_z, x * se_x + y * se_y + z * se_z
            memory[_NE, site], memory[_SE, site] = ne * abs(ne) / (ne * ne + se * se + 1e-30), se
    for site in range(sites.shape[1]):
        position, amplitude = memory[_POSITION, site], memory[_AMPLITUDE, site]
        if is_round:
            shape = _look_up(profile, step, position * PROFILE_BINS)
        else:
            shape = _between_quadrants(profile, step, position, memory[_NE, site], memory[_SE, site])
        highest = memory[_WIND, site] = amplitude * shape
        old_position, old_amplitude = memory[_OLD_POSITION, site], memory[_OLD_AMPLITUDE, site]
        if follows_on and (position - 0.5) * (old_position - 0.5) < 0:
            share = (0.5 - old_position) / (position - old_position)
            eyewall = old_amplitude + share * (amplitude - old_amplitude)
            if not is_round:
                eyewall *= _between_quadrants(profile, step, 0.5, memory[_NE, site], memory[_SE, site])
            highest = max(highest, eyewall)
        memory[_HIGHEST, site] = max(memory[_HIGHEST, site], highest)
        memory[_OLD_POSITION, site], memory[_OLD_AMPLITUDE, site] = position, amplitude


@_inlined
def _wind_bounds(
    field: Field, ceiling: np.ndarray, middle: _Vector, extent_km: float, by_step: np.ndarray
) -> int:
    """By step, a wind that no site in a circle can exceed, nor be credited with as it crosses Rmax.

    These go into the first of the three rows of `by_step`. Returns the step of the highest.
    """
    steps, likeliest = len(field.hours), 0
    bounds, near_km, position = by_step[0], by_step[1], by_step[2]
    for step in range(steps):
        centre = field.centre
        x, y, z = middle[0] - centre[step, 0], middle[1] - centre[step, 1], middle[2] - centre[step, 2]
        near_km[step] = max(np.sqrt(x * x + y * y + z * z) * EARTH_RADIUS_KM - extent_km, 0.0)
        position[step] = near_km[step] / (near_km[step] + field.rmax_km[step])
    for step in range(steps):
        before, after = max(step - 1, 0), min(step + 1, steps - 1)
        if min(position[before], position[step], position[after]) <= 0.5:
            bounds[step] = max(ceiling[before, 0], ceiling[step, 0], ceiling[after, 0])
        else:
            bounds[step] = ceiling[step, int(position[step] * PROFILE_BINS)] * _fade(near_km[step])
        if bounds[step] > bounds[likeliest]:
            likeliest = step
    return likeliest


@_compiled
def peak_kernel(
    first: int, stop: int, field: Field, ceiling: np.ndarray, sites: np.ndarray, peak: np.ndarray
) -> None:
    """Fill in the highest wind at each site. Sites are unit vectors, one to a column.

    `ceiling` is by step the highest wind from each bin of the profile outwards. Steps that cannot raise the peak
    anywhere in a block of sites are skipped, so sites should be in an order that keeps neighbours together.
    """
    by_step = np.empty((3, len(field.hours)))
    for start in range(first, stop, _BLOCK):
        end = min(start + _BLOCK, stop)
        block, memory = np.empty((3, end - start)), np.empty((_ROWS, end - start))
        _start_block(sites, start, block, memory)
        middle, extent_km = _enclosing_circle(block)
        likeliest, bounds = _wind_bounds(field, ceiling, middle, extent_km, by_step), by_step[0]
        last_step, lowest = -2, 0.0
        for turn in range(-1, len(bounds)):
            step = turn if turn >= 0 else likeliest  # that one first, so that more can be skipped
            if bounds[step] > lowest:
                _blow(field, step, block, memory, turn > 0 and last_step == step - 1)
                last_step, lowest = turn, memory[_HIGHEST, 0]
                for site in range(end - start):
                    lowest = min(lowest, memory[_HIGHEST, site])
        for site in range(end - start):
            peak[start + site] = memory[_HIGHEST, site]


@_inlined
def _total_rate(
    field: Field,
    step: int,
    memory: np.ndarray,
    factor: np.ndarray,
    parts: Parts,
    part: int,
    curves: np.ndarray,
) -> float:
    curve, scale = parts.curve[part], parts.wind_scale[part] / CURVE_STEP_M_PER_S
    rain_h_per_mm, total = parts.rain_h_per_mm[part], 0.0
    for site in range(len(factor)):
        rate = _look_up(curves, curve, memory[_WIND, site] * factor[site] * scale)
        if rain_h_per_mm:
            rate *= np.exp(rain_h_per_mm * _rain_mm_per_h(field.rain, step, memory[_RADIUS_KM, site]))
        total += rate - curves[curve, 0]
    return total


@_compiled
def hazard_kernel(
    first: int,
    stop: int,
    field: Field,
    first_step: np.ndarray,
    sites: np.ndarray,
    site_factor: np.ndarray,
    parts: Parts,
    curves: np.ndarray,
    hazard: np.ndarray,
    wind: np.ndarray,
    peak: np.ndarray,
) -> None:
    """Fill in by line and hour the wind, and the hazard (-log of survival) that the storm adds to calm weather.

    All curves of a line share one evaluation of the wind. A capacity curve is read once an hour, at the
    highest wind so far, and a rate is integrated by the trapezoid rule. Hour h begins with `first_step[h]`.
    """
    before = np.empty(len(parts.curve))
    for line in range(first, stop):
        factor = site_factor[parts.first_site[line] : parts.first_site[line + 1]]
        own_parts = range(parts.first_part[line], parts.first_part[line + 1])
        has_rate = False
        for part in own_parts:
            before[part] = 0.0
            has_rate |= parts.is_rate[part]
        block, memory = np.empty((3, len(factor))), np.empty((_ROWS, len(factor)))
        _start_block(sites, parts.first_site[line], block, memory)
        middle, extent_km = _enclosing_circle(block)
        last_step, old_sum = -2, 0.0
        for hour in range(len(first_step) - 1):
            strongest = 0.0
            for step in range(first_step[hour], first_step[hour + 1]):
                if _out_of_reach(field.centre, step, middle, extent_km):
                    continue
                follows_on = last_step == step - 1
                _blow(field, step, block, memory, follows_on)
                last_step = step
                for site in range(len(factor)):
                    strongest = max(strongest, memory[_WIND, site] * factor[site])
                if not has_rate:
                    continue
                duration_h = field.hours[step] - field.hours[step - 1] if follows_on else 0.0
                for part in own_parts:
                    if parts.is_rate[part]:
                        total = _total_rate(field, step, memory, factor, parts, part, curves)
                        added = (before[part] + total) / 2 * duration_h
                        hazard[parts.outcome[part], hour, line] += added * parts.units_per_site[part]
                        before[part] = total
            if not strongest:
                continue
            wind[hour, line] = strongest
            new_sum = 0.0
            for site in range(len(factor)):
                new_sum += memory[_HIGHEST, site]
            if new_sum == old_sum:  # no site has seen a new peak
                continue
            old_sum = new_sum
            for part in own_parts:
                if not parts.is_rate[part]:
                    curve, scale = parts.curve[part], parts.wind_scale[part] / CURVE_STEP_M_PER_S
                    total = 0.0
                    for site in range(len(factor)):
                        total += _look_up(curves, curve, memory[_HIGHEST, site] * factor[site] * scale)
                    added = total - before[part]
                    hazard[parts.outcome[part], hour, line] += added * parts.units_per_site[part]
                    before[part] = total
        for site in range(len(factor)):
            peak[line] = max(peak[line], memory[_HIGHEST, site] * factor[site])
