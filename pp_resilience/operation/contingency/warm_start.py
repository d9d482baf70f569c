"""What is worth keeping of a basis, to solve the same outages again from another base point."""

from typing import NamedTuple

import numpy as np

from .basis import Basis


class WarmStart(NamedTuple):
    basic: np.ndarray
    binding: np.ndarray
    direction: np.ndarray  # of the binding constraints

    @staticmethod
    def of(basis: Basis) -> "WarmStart":
        size = basis.size[0]
        binding = basis.binding[:size].copy()
        return WarmStart(basis.basic[:size].copy(), binding, basis.direction[binding])

    def load(self, basis: Basis) -> None:
        size = basis.size[0] = self.basic.size
        basis.basic[:size], basis.binding[:size], basis.direction[self.binding] = self


COLD = WarmStart(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
