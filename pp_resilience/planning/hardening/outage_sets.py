"""All sets of a few lines, in an order in which a set's row can be worked out."""

from math import comb

import numpy as np


class OutageSets:
    """Each set of up to `size` of `lines`, the smaller first. Row 0 is the empty set.

    `members` has a row for each set, in rising order and filled up with -1.
    """

    def __init__(self, lines: np.ndarray, size: int):
        self.lines, self.size = lines, min(size, lines.size)
        self._choose = np.array([[comb(n, k) for k in range(self.size + 1)] for n in range(lines.size + 1)])
        self._first_row = np.r_[0, np.cumsum(self._choose[-1])]
        # Within a size, sets are ordered by their last line, then by the one before it, and so on.
        self._positions = [np.empty((1, 0), int)]
        for each in range(1, self.size + 1):
            counts = self._choose[:-1, each - 1]
            rest = np.concatenate([self._positions[-1][:count] for count in counts])
            self._positions.append(np.c_[rest, np.repeat(np.arange(lines.size), counts)])
        self.members = np.full((self._first_row[-1], max(self.size, 1)), -1)
        for each, positions in enumerate(self._positions):
            self.members[self.rows_of_size(each), :each] = lines[positions]

    def __len__(self) -> int:
        return len(self.members)

    def rows_of_size(self, size: int) -> slice:
        return slice(self._first_row[size], self._first_row[size + 1])

    def rows(self, out: np.ndarray) -> np.ndarray:
        """The row for each row of a table that marks lines."""
        marked = out[:, self.lines]
        so_far = marked.cumsum(axis=1)
        ranks = (self._choose[np.arange(self.lines.size), so_far] * marked).sum(axis=1)
        return self._first_row[marked.sum(axis=1)] + ranks

    def rows_without(self, size: int, place: int) -> np.ndarray:
        """For the sets of one size, the row of each without its member in that place."""
        rest = np.delete(self._positions[size], place, axis=1)
        return self._first_row[size - 1] + self._choose[rest, np.arange(1, size)].sum(axis=1)

    def within(self, marked: np.ndarray) -> np.ndarray:
        """Whether all of each set's lines are marked, for marks along the last axis."""
        padded = np.concatenate([marked, np.ones((*marked.shape[:-1], 1), bool)], axis=-1)
        return np.logical_and.reduce([padded[..., column] for column in self.members.T])
