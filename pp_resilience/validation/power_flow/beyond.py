"""Proofs that no dispatch mends a violation while its element is live and the same branches are in service.

They allow any outputs, commitment, shedding, voltage set points, taps and shunts. A violation without a proof may
still be beyond dispatch; one with a proof always is.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...operation.states import State
from .ac_grid import AcGrid
from .relaxation import Limit, Relaxation
from .violations import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU, Violation

_MOST_RELAXED = 10  # in one state


class Prover:
    """Finds the reasons for the states of one grid."""

    def __init__(self, ac: AcGrid):
        self.ac = ac
        self._branch_reasons: dict[int, str] = {}

    def reasons(self, state: State, violations: Sequence[Violation], *, relax: bool = False) -> list[str]:
        """For each violation, why no dispatch mends it; empty where that is not shown.

        With `relax`, those that the simple bounds leave open get a convex relaxation each, which takes some LPs.
        """
        limits = [self._limit(found) for found in violations]
        texts = [
            self._simple_reason(state, found, limit) for found, limit in zip(violations, limits, strict=True)
        ]
        rows = [row for row, limit in enumerate(limits) if limit and not texts[row]]
        if relax and rows and self.ac.is_exact and not self.ac.has_other_steps:
            relaxation = Relaxation(self.ac, state, *self._range_pu)
            for row in rows[:_MOST_RELAXED]:
                texts[row] = self._relaxed_reason(relaxation, violations[row], [one for one in limits if one])
        return texts

    @cached_property
    def _places(self) -> dict[tuple, int]:
        return {("bus", bus): node for bus, node in self.ac.bus_node.items()} | self.ac.branch_by_name

    def _limit(self, found: Violation) -> Limit | None:
        if found.kind not in ("voltage", "loading", "reactive_power"):
            return None
        return Limit(found.kind, self._places[found.element, found.label], bool(found.value > found.limit))

    @cached_property
    def _range_pu(self) -> tuple[np.ndarray, np.ndarray]:
        """By node: the voltages at which all its buses pass."""
        ac = self.ac
        low, high = np.zeros(ac.node_count), np.full(ac.node_count, np.inf)
        np.maximum.at(low, ac.bus_node.to_numpy(), ac.min_vm_pu - VOLTAGE_TOLERANCE_PU)
        np.minimum.at(high, ac.bus_node.to_numpy(), ac.max_vm_pu + VOLTAGE_TOLERANCE_PU)
        return low, high

    def _simple_reason(self, state: State, found: Violation, limit: Limit | None) -> str:
        if found.kind == "voltage" and limit:
            return self._voltage_reason(state, found, limit.place)
        if found.kind == "loading" and limit:
            if limit.place not in self._branch_reasons:
                self._branch_reasons[limit.place] = self._branch_reason(found, limit.place)
            return self._branch_reasons[limit.place]
        return ""

    def _voltage_reason(self, state: State, found: Violation, node: int) -> str:
        ac = self.ac
        low, high = self._range_pu
        if low[node] > high[node]:
            joined = np.flatnonzero(ac.bus_node.to_numpy() == node)
            above, below = joined[ac.min_vm_pu[joined].argmax()], joined[ac.max_vm_pu[joined].argmin()]
            buses = ac.bus_node.index
            tied = "" if above == below else ", which is switched to it,"
            return (
                f"The limits contradict each other: bus {buses[above]} needs at least {ac.min_vm_pu[above]:g} pu, and "
                f"bus {buses[below]}{tied} at most {ac.max_vm_pu[below]:g}."
            )
        if node in self._stiff_nodes:
            roles = ac.writer.roles(state)
            for source in np.flatnonzero(ac.keeps_voltage & roles.running & (ac.source_node == node)):
                if abs(roles.vm_pu[source] - found.value) <= VOLTAGE_TOLERANCE_PU:
                    element, label = ac.writer.sources[source]
                    return f"{element} {label} holds it at {found.value:.4g} pu, and is not controllable."
        return ""

    @cached_property
    def _stiff_nodes(self) -> set[int]:
        return set(self.ac.source_node[self.ac.keeps_voltage].tolist())

    def _branch_reason(self, found: Violation, branch: int) -> str:
        """From the branch's own two equations, and the voltage limits at its ends."""
        ac = self.ac
        low, high = (limit[ac.ends[:, branch]] for limit in self._range_pu)
        if (low > high).any() or (found.element != "line" and ac.has_other_steps):
            return ""
        least = np.inf, False
        for positions in ac.tap_settings(branch):
            ports = ac.two_ports(positions)[..., branch]
            charging, mismatch = _least_loadings_pu(ports, ac.loading_pu_per_mva[:, branch], low, high)
            least = min(least, (max(charging, mismatch) * found.limit, charging >= mismatch))
            if least[0] <= found.limit + LOADING_TOLERANCE_PERCENT:
                return ""
        if least[1]:
            return (
                f"Its charging current alone loads it to at least {least[0]:.4g}% at any permitted voltage."
            )
        return f"Any voltages that its two ends permit are so far apart that they load it to {least[0]:.4g}% or more."

    def _relaxed_reason(self, relaxation: Relaxation, found: Violation, broken: list[Limit]) -> str:
        limit = self._limit(found)
        if limit is None or (best := relaxation.best_value(limit, broken)) is None:
            return ""
        value = best.value * (found.limit if found.kind == "loading" else 1.0)
        excess = value - found.limit if limit.is_upper else found.limit - value
        if excess <= 10 * found.tolerance(self.ac.tolerance_mw):  # it must be well beyond the LP's rounding
            return ""
        return (
            f"Within the limits around it, no outputs, shedding or set points bring it "
            f"{'below' if limit.is_upper else 'above'} {value:.4g} {found.unit}."
            + f" Not controllable there: {', '.join(best.fixed)}."
            * bool(best.fixed)
        )


def _least_loadings_pu(
    ports: np.ndarray, per_mva: np.ndarray, low_pu: np.ndarray, high_pu: np.ndarray
) -> tuple[float, float]:
    """Two lower bounds on the greater loading of a branch's ends, each by the triangle inequality.

    The voltages are the inverse of `ports` times the currents, so small currents cannot hold them up. And each
    current is the sum of two terms, which cannot cancel if the limits keep their magnitudes apart.
    """
    size = np.abs(ports)
    charging = 0.0
    if per_mva.all():
        adjugate = np.array([[size[1, 1], size[0, 1]], [size[1, 0], size[0, 0]]])
        charging = (low_pu * abs(np.linalg.det(ports)) / (adjugate @ (1 / per_mva))).max()
    apart = (size * low_pu - (size * high_pu)[:, ::-1]).max(axis=1)
    return charging, (apart * per_mva).max()
