"""MinT by projected gradient descent with Nesterov's momentum, for a diagonal covariance.

It needs no factorisation, so its time and memory are linear in the series. It takes few iterations when each
aggregate's variance is near the sum of its members': the condition number is then about the number of levels.
"""

import numpy as np
from scipy import sparse

from shelfcast.core.arrays import Floats

_WORST_CONDITION = 50  # the largest condition number to accept, since iterations grow with its root
_ITERATIONS = 1000  # several times what that condition needs
_CELLS = 4_000_000  # series x steps that are solved together


class Descent:
    def __init__(self, summing: sparse.csr_matrix, variance: Floats) -> None:
        """`variance` is positive, with an entry for each node."""
        upper = summing.shape[0] - summing.shape[1]
        end = summing.indptr[upper]  # the aggregates' rows, without the copy that slicing would make
        rows = summing.data[:end], summing.indices[:end], summing.indptr[: upper + 1]
        self._members = members = sparse.csc_matrix(rows, (summing.shape[1], upper)).tocsr()
        self._upper, self._own = variance[:upper, None], variance[upper:, None]
        # Gershgorin's bound on the curvature, in units of a series' own precision. The least curvature is 1.
        self._condition = 1 + float((members @ (members.T @ self._own / self._upper)).max())

    @property
    def suitable(self) -> bool:
        return self._condition <= _WORST_CONDITION

    def __call__(self, base: Floats, tolerance: float, negatives: bool) -> Floats:
        """The reconciled bottom series, to within that `tolerance` of each step's largest."""
        groups = min(-(-len(self._own) * base.shape[1] // _CELLS), base.shape[1])
        bottom = np.empty((len(self._own), base.shape[1]))
        for steps in np.array_split(np.arange(base.shape[1]), groups):
            bottom[:, steps] = self._solve(np.ascontiguousarray(base[:, steps], float), tolerance, negatives)
        return bottom

    def _solve(self, base: Floats, tolerance: float, negatives: bool) -> Floats:
        above, own = np.split(base, [len(self._upper)])
        rate, root = 1 / self._condition, np.sqrt(self._condition)
        bottom, ahead, pull = own.copy(), own.copy(), rate * self._own
        anchor = rate * own
        for iteration in range(_ITERATIONS):
            found = self._members @ ((above - self._members.T @ ahead) / self._upper)
            found *= pull
            found += anchor
            found += (1 - rate) * ahead
            if not negatives:
                np.maximum(found, 0, out=found)
            # The distance to the optimum is at most about the condition number times the last move.
            if iteration % 5 == 0 and _within(found - ahead, found, tolerance * rate):
                break
            np.subtract(found, bottom, out=ahead)
            ahead *= (root - 1) / (root + 1)
            ahead += found
            bottom = found
        return found


def _within(moves: Floats, bottom: Floats, share: float) -> bool:
    return bool((np.abs(moves).max(0) <= share * np.abs(bottom).max(0)).all())
