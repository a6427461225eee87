"""The linear algebra of MinT, with no node-by-node matrix.

With A summing the bottom into the aggregates, the constraints are `aggregates - A @ bottom = 0`. Their
multipliers come from one sparse factorisation, and the covariance's low-rank part from the Woodbury identity.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from shelfcast.core.arrays import Flags, Floats, Indices
from shelfcast.forecast.reconcile.covariance import Covariance

_BLOCK = 500_000  # series


class Constraints:
    def __init__(self, summing: sparse.csr_matrix, covariance: Covariance) -> None:
        upper = summing.shape[0] - summing.shape[1]
        # Small nodes come first. That ordering causes little fill-in, so the solver need not search for one.
        self.upper, self.bottom = (
            np.argsort(np.diff(summing.indptr)[:upper], kind="stable"),
            slice(upper, None),
        )
        self.members = summing[self.upper].T.tocsr()
        self.factor = np.zeros((summing.shape[0], 0)) if covariance.factor is None else covariance.factor
        diagonal = covariance.positive_diagonal()
        self.variance, self._own = diagonal[self.bottom], diagonal[self.upper]

    def matrix(self, held: Flags) -> sparse.csc_matrix:
        """The constraints' covariance, without the low-rank part and the `held` series."""
        found, free = sparse.diags(self._own), np.flatnonzero(~held)
        for series in np.array_split(free, len(free) // _BLOCK + 1):  # a product copies its factors
            members = self.members[series]
            found = members.T.tocsr() @ (sparse.diags(self.variance[series]) @ members) + found
        return found.T.tocsc()


class Projection:
    """The MinT projection onto the coherent forecasts whose `held` series are zero."""

    def __init__(self, constraints: Constraints, held: Flags) -> None:
        self.constraints, self._held = constraints, held
        options = {"SymmetricMode": True}
        self._solve = splu(constraints.matrix(held), "NATURAL", diag_pivot_thresh=0, options=options).solve
        self._factor = factor = constraints.factor[constraints.bottom]
        self._gaps = self._incoherence(constraints.factor)
        self._through = self._solve(self._gaps) if factor.size else self._gaps
        self._pinned = factor[held] / constraints.variance[held, None]
        self._inner = np.eye(factor.shape[1]) + self._gaps.T @ self._through + self._pinned.T @ factor[held]

    def __call__(self, base: Floats) -> Floats:
        """The reconciled bottom series.

        A held series gets the value it would take if released, which is negative if it should stay held.
        """
        bottom, multipliers = base[self.constraints.bottom], self._solve(self._incoherence(base))
        scores = -np.linalg.solve(
            self._inner, self._gaps.T @ multipliers + self._pinned.T @ bottom[self._held]
        )
        return bottom + self._factor @ scores + self._shared(multipliers + self._through @ scores)

    def response(self, pushed: Indices, seen: Indices | slice) -> Callable[[Floats], Floats]:
        """A function that multiplies by the reconciled covariance of the `seen` and the `pushed` series.

        It gives how the former move under Lagrange multipliers on the latter.
        """
        variance, sums = self.constraints.variance[:, None], self.constraints.members[pushed].T
        members, outward, inward = (
            self.constraints.members if isinstance(seen, slice) else self.constraints.members[seen],
            self._loadings[seen],
            self._loadings[pushed].T,
        )
        own = pushed if isinstance(seen, slice) else slice(None)

        def apply(force: Floats) -> Floats:
            alone = variance[pushed] * force
            moved = outward @ (inward @ force) - variance[seen] * (members @ self._solve(sums @ alone))
            moved[own] += alone
            return moved

        return apply

    @cached_property
    def _loadings(self) -> Floats:
        root = np.linalg.inv(np.linalg.cholesky(self._inner))
        return (self._factor + self._shared(self._through)) @ root.T

    def _incoherence(self, values: Floats) -> Floats:
        known = self.constraints
        return values[known.upper] - known.members.T @ (values[known.bottom] * ~self._held[:, None])

    def _shared(self, multipliers: Floats) -> Floats:
        return self.constraints.variance[:, None] * (self.constraints.members @ multipliers)
