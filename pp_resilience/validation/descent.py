"""A sequence of linear steps towards a state that keeps all limits. It needs no solved power flow to start from."""

from collections.abc import Iterator

import numpy as np

from .ac_grid import AcGrid
from .equations import Equations
from .linear_step import LinearStep, Step, Target

_STEPS = 40
_STEPS_WITH_TAPS = 2  # after these, taps and shunts move only while something is unmet
_RADIUS = np.array([[0.4], [0.06]])  # the longest move of an angle in radians, and of a magnitude in pu
_WATCHED_USAGE = 0.6
_STALLED_STEPS, _STALLED_SHARE = 4, 0.97


def descend(ac: AcGrid, target: Target, voltage: np.ndarray | None) -> Iterator[Step]:
    """A variable's radius halves when it turns back, and grows while it runs into the radius.

    The steps end early once what is unmet has stopped falling.
    """
    state = target.planned
    equations = Equations(ac, state, target.roles)
    if voltage is None:
        voltage = np.exp(1j * equations.dc_angles(state))
    voltage = np.clip(np.abs(voltage), target.min_vm_pu, target.max_vm_pu) * np.exp(1j * np.angle(voltage))
    radius, moves = _RADIUS * np.ones(ac.node_count), np.zeros((2, ac.node_count))
    watched, unmet = np.zeros(ac.ends.shape, bool), [np.inf]
    for count in range(_STEPS):
        watched |= equations.usage(voltage) > _WATCHED_USAGE
        move_steps = count < _STEPS_WITH_TAPS or unmet[-1] > ac.tolerance_mw
        step = LinearStep(ac, target, equations, state, voltage, radius, watched).solve(move_steps=move_steps)
        yield step
        turned, pressed = step.moves * moves < -1e-12, np.abs(step.moves) >= 0.99 * radius
        radius = np.minimum(radius * np.where(turned, 0.5, np.where(pressed, 1.5, 1.0)), _RADIUS)
        if step.state.steps != state.steps:
            equations = Equations(ac, step.state, target.roles)
        state, moves, voltage = step.state, step.moves, step.voltage
        unmet = [*unmet, step.unmet_mva.sum()][-_STALLED_STEPS:]
        if min(unmet) > max(_STALLED_SHARE * max(unmet), ac.tolerance_mw):
            return
