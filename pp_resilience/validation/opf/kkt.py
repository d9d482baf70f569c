"""The constraints of a `Program` at a point, and the Newton (KKT) system of the interior-point method there."""

import numpy as np
import qdldl
from scipy import sparse

from .program import Program

# The pivots are taken in a fixed order, so none may be near 0. Refinement undoes the shift of the rows.
_PRIMAL_SHIFT = 1e-8
_DUAL_SHIFT = 1e-14  # of a row's squared size; at 1e-17 the factors of a 2,000-bus grid are noise
_FIRST_CONVEXITY = 1e-3
_FACTORISATIONS = 25
_REFINEMENTS = 6


class KktSystem:
    """Over the variables that are not fixed. The pattern is ordered once, and factorised as LDL' at each point.

    A variable that stands in one row alone, as most do, only adds to that row's diagonal.
    """

    def __init__(self, program: Program, free: np.ndarray):
        factors, exponents, linear = program.matrices()
        self._whole = exponents, linear
        fixed = np.where(free, 0.0, program.lower)
        self._constant = program.constant + linear @ fixed
        self._fixed_exponent = exponents @ fixed
        self._exponents, self._linear = exponents[:, free], linear[:, free]
        self._factors, self._sums = factors, sparse.csr_array(factors.T)
        self._exponents_by_variable = sparse.csr_array(self._exponents.T)
        self._linear_by_variable = by_variable = sparse.csr_array(self._linear.T)
        nonlinear = np.diff(self._exponents_by_variable.indptr) > 0
        is_single = ~nonlinear & (np.diff(by_variable.indptr) == 1)
        self._single, self._kept = np.flatnonzero(is_single), np.flatnonzero(~is_single)
        self._nonlinear = nonlinear[self._kept]
        first = by_variable.indptr[self._single]
        self._single_row, self._single_value = by_variable.indices[first], by_variable.data[first]
        self._lay_out(self._exponents[:, self._kept], by_variable[self._kept].tocoo())
        self._solver: qdldl.Solver | None = None
        self.convexity = 0.0  # what the last factorisation added to the Hessian's diagonal

    def _lay_out(self, exponents: sparse.csr_array, linear: sparse.coo_array) -> None:
        """The upper triangle's pattern, and the maps from the terms' values to its entries."""
        count = len(self._kept)
        size = count + len(self._constant)
        term, left, right = _pairs(exponents, exponents)
        upper = exponents.indices[left] <= exponents.indices[right]
        term, left, right = term[upper], left[upper], right[upper]
        row_term, variable, row = _pairs(exponents, self._factors)
        places = [
            (exponents.indices[left], exponents.indices[right]),
            (exponents.indices[variable], count + self._factors.indices[row]),
            (linear.row, count + linear.col),
            (np.arange(size), np.arange(size)),
        ]
        keys, entry = np.unique(
            np.concatenate([j.astype(np.int64) * size + i for i, j in places]), return_inverse=True
        )
        second, first, constant, self._diagonal = np.split(entry, np.cumsum([len(i) for i, _ in places[:-1]]))
        terms = exponents.shape[0]
        values = np.r_[
            exponents.data[left] * exponents.data[right], exponents.data[variable] * self._factors.data[row]
        ]
        self._entries = sparse.csr_array(
            (values, (np.r_[second, first], np.r_[term, terms + row_term])), shape=(len(keys), 2 * terms)
        )
        self._constant_entries = np.bincount(constant, linear.data, len(keys))
        starts = np.searchsorted(keys, np.arange(size + 1) * size)
        self._matrix = sparse.csc_matrix((np.zeros(len(keys)), keys % size, starts), shape=(size, size))
        self._transposed = self._matrix.T  # shares its values
        self._least_shift = _DUAL_SHIFT * np.maximum(abs(self._sums).sum(axis=1), 1.0) ** 2

    def move_to(self, x: np.ndarray, dual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The constraints' values, and the gradient of their sum weighted by `dual`."""
        self._terms = np.exp(self._exponents @ x + self._fixed_exponent)
        self._weighted = self._terms * (self._factors @ dual)
        residual = (self._sums @ self._terms).real + self._linear @ x + self._constant
        gradient = (self._exponents_by_variable @ self._weighted).real + self._linear_by_variable @ dual
        return residual, gradient

    def whole_gradient(self, dual: np.ndarray) -> np.ndarray:
        """The same gradient at the last point, by the fixed variables too."""
        exponents, linear = self._whole
        return (self._weighted @ exponents).real + dual @ linear

    def factorise(self, diagonal: np.ndarray, least_convexity: float) -> bool:
        """Add `diagonal` to the Hessian, and more until the inertia is that of a minimum. False if it never is."""
        count = len(self._kept)
        self._single_diagonal = diagonal[self._single] + _PRIMAL_SHIFT
        softness = np.bincount(
            self._single_row, self._single_value**2 / self._single_diagonal, len(self._constant)
        )
        data = self._matrix.data
        data[:] = (
            self._entries @ np.concatenate([self._weighted, self._terms])
        ).real + self._constant_entries
        own = data[self._diagonal[:count]] + diagonal[self._kept] + _PRIMAL_SHIFT
        convexity = max(self.convexity / 4 if self.convexity > _FIRST_CONVEXITY else 0.0, least_convexity)
        self._dual_shift = self._least_shift
        for _ in range(_FACTORISATIONS):
            data[self._diagonal] = np.r_[own + convexity * self._nonlinear, -softness - self._dual_shift]
            positive = self._positive_pivots()
            if positive == count:
                self.convexity = convexity
                return True
            if positive is None or positive > count:  # only rounding can do that
                self._dual_shift = 10 * self._dual_shift
            convexity = max(8 * convexity, _FIRST_CONVEXITY)
        return False

    def _positive_pivots(self) -> int | None:
        """None if the factorisation breaks down."""
        if self._solver is None:
            try:
                self._solver = qdldl.Solver(self._matrix, upper=True)
            except RuntimeError:  # a zero pivot
                return None
        else:
            self._solver.update(self._matrix, upper=True)
        pivots = self._solver.factors()[1]
        return int((pivots > 0).sum()) if np.isfinite(pivots).all() and pivots.all() else None

    def solve(
        self, force: np.ndarray, residual: np.ndarray, *, refine: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The steps of the variables and of the dual values that cancel the residual, under this force."""
        assert self._solver is not None
        count = len(self._kept)
        alone = force[self._single] / self._single_diagonal
        moved = np.bincount(self._single_row, self._single_value * alone, len(residual))
        right = np.concatenate([force[self._kept], -residual - moved])
        answer = self._solver.solve(right)
        if refine:
            tolerance = np.full(len(right), 1e-6 * np.abs(right).max())
            tolerance[count:] = max(1e-3 * np.abs(residual).max(), 1e-9)
            answer = self._refined(answer, right, tolerance)
        step, dual_step = np.empty(len(force)), answer[count:]
        step[self._kept] = answer[:count]
        step[self._single] = alone - self._single_value * dual_step[self._single_row] / self._single_diagonal
        return step, dual_step

    def _refined(self, answer: np.ndarray, right: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
        """By conjugate residuals: plain refinement creeps at the ends of a very short line."""
        assert self._solver is not None
        surplus = self._matrix.data[self._diagonal]  # the two triangles count the diagonal twice
        surplus[len(self._kept) :] -= self._dual_shift

        def times(vector: np.ndarray) -> np.ndarray:
            return self._matrix @ vector + self._transposed @ vector - surplus * vector

        error = right - times(answer)
        known: list[np.ndarray] = []
        while len(known) < _REFINEMENTS and (np.abs(error) > tolerance).any():
            more = self._solver.solve(error)
            pair = np.array([more, times(more)])
            for old in known:
                pair -= (pair[1] @ old[1]) * old
            known.append(pair / (np.linalg.norm(pair[1]) or 1.0))
            more, effect = (error @ known[-1][1]) * known[-1]
            answer, error = answer + more, error - effect
        return answer

    def reach(self, step: np.ndarray) -> float:
        """The most by which this step changes an exponent."""
        return np.abs(self._exponents @ step).max(initial=0.0)


def _pairs(left: sparse.csr_array, right: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every pair of an entry of each matrix in one row: the row, and the two entries' positions."""
    width = np.diff(right.indptr)
    counts = np.diff(left.indptr) * width
    row = np.repeat(np.arange(len(counts)), counts)
    first, second = np.divmod(np.arange(len(row)) - (np.cumsum(counts) - counts)[row], width[row])
    return row, left.indptr[row] + first, right.indptr[row] + second
