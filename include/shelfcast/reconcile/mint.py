"""MinT: the coherent forecast nearest to the base, as measured by the inverse error covariance.

With A summing the bottom into the aggregates, the constraints are `aggregates - A @ bottom = 0`. Their
multipliers come from one sparse factorisation, and the covariance's low-rank part from the Woodbury
identity. Series that would be negative are held at zero, and block principal pivoting finds which
(Wickramasuriya, Turlach and Hyndman, 2020), so the result is the constrained optimum.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from shelfcast.panel import Flags, Floats
from shelfcast.reconcile.covariance import Covariance

_FLOOR = 1e-8  # of the typical variance: a node with none is all but fixed
_PIVOTS = 100
_PATIENCE = 5


def mint(summing: sparse.csr_matrix, base: Floats, covariance: Covariance, negatives: bool = False) -> Floats:
    """The bottom series, which are the last rows of `summing`."""
    base, count = base.astype(np.float64), summing.shape[1]
    if len(base) == count:
        return base if negatives else np.maximum(base, 0)
    system = _System(summing, covariance)
    bottom = system.solve(base, np.zeros(count, bool))
    if negatives:
        return bottom
    for step in np.flatnonzero(bottom.min(0) < -1e-9 * np.abs(bottom).max(0)):
        bottom[:, step] = _non_negative(system, base[:, step, None], bottom[:, step])
    return np.maximum(bottom, 0)


class _System:
    def __init__(self, summing: sparse.csr_matrix, covariance: Covariance) -> None:
        upper = summing.shape[0] - summing.shape[1]
        # Small nodes first: eliminating them fills in little, and no ordering has to be searched for.
        self._upper = np.argsort(np.diff(summing.indptr)[:upper], kind="stable")
        self._bottom = slice(upper, None)
        self._sums = summing[self._upper]
        self._members = self._sums.T.tocsr()
        self._factor = np.zeros((summing.shape[0], 0)) if covariance.factor is None else covariance.factor
        variance = covariance.diagonal + (self._factor**2).sum(1)
        typical = np.median(variance[variance > 0]) if variance.any() else 1
        self._diagonal = np.maximum(covariance.diagonal, _FLOOR * np.maximum(variance, typical))
        self._all = self._crossed(np.ones(summing.shape[1], bool)) + sparse.diags(self._diagonal[self._upper])

    def solve(self, base: Floats, held: Flags) -> Floats:
        """With the `held` series at zero. For those it gives what they would be if let go, which is
        negative where holding them is right."""
        free, bottom = ~held[:, None], base[self._bottom]
        diagonal, factor = self._diagonal[self._bottom, None], self._factor[self._bottom]
        if held.mean() < 0.1 and self._well_scaled(held):
            matrix = self._all - self._crossed(held)
        else:
            matrix = self._crossed(~held) + sparse.diags(self._diagonal[self._upper])
        solver = splu(matrix.T.tocsc(), "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
        multipliers = solver.solve(base[self._upper] - self._sums @ (bottom * free))
        if factor.size:
            gaps = self._factor[self._upper] - self._sums @ (factor * free)
            through, pinned = solver.solve(gaps), factor[held] / diagonal[held]
            inner = np.eye(factor.shape[1]) + gaps.T @ through + pinned.T @ factor[held]
            scores = -np.linalg.solve(inner, gaps.T @ multipliers + pinned.T @ bottom[held])
            multipliers, bottom = multipliers + through @ scores, bottom + factor @ scores
        return bottom + diagonal * (self._members @ multipliers)

    def _crossed(self, series: Flags) -> sparse.csr_matrix:
        """A D A' over these bottom series."""
        members = self._members[series]
        return members.T.tocsr() @ (sparse.diags(self._diagonal[self._bottom][series]) @ members)

    def _well_scaled(self, held: Flags) -> bool:
        """Whether their variances can be subtracted without drowning an aggregate's own in rounding."""
        return bool(
            (self._sums @ (self._diagonal[self._bottom] * held) < 1e6 * self._diagonal[self._upper]).all()
        )


def _non_negative(system: _System, base: Floats, unconstrained: Floats) -> Floats:
    tolerance = 1e-9 * np.abs(unconstrained).max()
    held, fewest, patience = unconstrained < 0, len(unconstrained) + 1, _PATIENCE
    for _ in range(_PIVOTS):
        bottom = system.solve(base, held)[:, 0]
        wrong = np.flatnonzero(np.where(held, bottom > tolerance, bottom < -tolerance))
        if not len(wrong):
            break
        if len(wrong) < fewest:
            fewest, patience, best = len(wrong), _PATIENCE, np.where(held, 0, bottom)
        elif (patience := patience - 1) < 0:
            wrong = wrong[-1:]  # exchanging all may cycle; one at a time cannot
        held[wrong] = ~held[wrong]
    else:
        return best
    return np.where(held, 0, bottom)
