"""A nonlinear program whose constraints are sums of linear terms and of complex exponentials.

    minimise    cost @ x + sum(weight * (x - centre) ** 2) / 2
    subject to  Re(S @ exp(A @ x)) + B @ x + constant = 0,   lower <= x <= upper

With angles and the logarithms of voltage magnitudes as variables, AC power and squared current have this form, so
one formula gives all their first and second derivatives.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

Entries = tuple[ArrayLike, ArrayLike, ArrayLike]  # rows, columns and values, broadcast together


class Program:
    """Variables, rows and terms are added in blocks, and known by their positions. All bounds are finite."""

    def __init__(self) -> None:
        self.lower, self.upper, self.cost, self.weight, self.centre, self.start = np.empty((6, 0))
        self.constant = np.empty(0)
        self.price = np.empty(0)  # by row: a guess at its dual value
        self._term_count = 0
        self._linear: list[Entries] = []
        self._exponents: list[Entries] = []
        self._factors: list[Entries] = []

    def variables(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        cost: ArrayLike = 0.0,
        *,
        start: ArrayLike = np.nan,
        weight: ArrayLike = 0.0,
        centre: ArrayLike = 0.0,
    ) -> np.ndarray:
        """A variable that appears in an exponent needs a `start`."""
        values = np.broadcast_arrays(lower, upper, cost, weight, centre, start)
        positions = len(self.lower) + np.arange(values[0].size).reshape(values[0].shape)
        for name, value in zip(("lower", "upper", "cost", "weight", "centre", "start"), values, strict=True):
            setattr(self, name, np.append(getattr(self, name), value))
        return positions

    def rows(self, constant: np.ndarray, price: ArrayLike = 0.0) -> np.ndarray:
        positions = len(self.constant) + np.arange(constant.size).reshape(constant.shape)
        self.constant = np.append(self.constant, constant)
        self.price = np.append(self.price, np.broadcast_to(price, constant.shape))
        return positions

    def add(self, rows: ArrayLike, variables: ArrayLike, values: ArrayLike) -> None:
        self._linear.append((rows, variables, values))

    def add_exponentials(
        self, rows: np.ndarray, factors: np.ndarray, exponent: Sequence[tuple[np.ndarray, ArrayLike]]
    ) -> None:
        """Add Re(factors * exp(sum of variables * values)) to the rows. The last axis runs over the terms."""
        terms = self._term_count + np.arange(factors.shape[-1])
        self._term_count += len(terms)
        self._factors.append((terms, rows, factors))
        self._exponents += [(terms, variables, values) for variables, values in exponent]

    def matrices(self) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]:
        """S transposed, A and B."""
        rows, variables = len(self.constant), len(self.lower)
        return (
            _matrix(self._factors, (self._term_count, rows)),
            _matrix(self._exponents, (self._term_count, variables)),
            _matrix(self._linear, (rows, variables)),
        )


def _matrix(blocks: list[Entries], shape: tuple[int, int]) -> sparse.csr_array:
    parts = zip(*(np.broadcast_arrays(*block) for block in blocks), strict=True)
    rows, columns, values = (np.concatenate([array.ravel() for array in part]) for part in parts)
    matrix = sparse.csr_array((values, (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix
