"""MinT: the coherent forecast nearest to the base, as measured by the inverse error covariance.

The result is the optimum under the constraint that no series is negative. A well-conditioned problem, as the
default method gives, is solved by `descent`. Any other is factorised: series that would be negative are held
at zero, and block principal pivoting finds which (Wickramasuriya, Turlach and Hyndman, 2020). All steps pivot
together on one factorisation. A step too ill-conditioned for that gets a factorisation for each pivot.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from shelfcast.core.arrays import Flags, Floats, ratio
from shelfcast.forecast.reconcile.covariance import Covariance
from shelfcast.forecast.reconcile.descent import Descent
from shelfcast.forecast.reconcile.projection import Constraints, Projection

_TOLERANCE = 1e-9  # of the step's largest series
_JOINT_PIVOTS, _ITERATIONS = 12, 60
_PIVOTS, _PATIENCE = 100, 5


def mint(summing: sparse.csr_matrix, base: Floats, covariance: Covariance, negatives: bool = False) -> Floats:
    """The reconciled bottom series, which are the last rows of `summing`.

    They are non-negative unless `negatives` is set.
    """
    if len(base) == summing.shape[1]:
        return (base if negatives else np.maximum(base, 0)).astype(np.float64)
    if covariance.factor is None and (descent := Descent(summing, covariance.positive_diagonal())).suitable:
        return descent(base, _TOLERANCE, negatives)
    return _by_factorising(Constraints(summing, covariance), base.astype(np.float64), negatives)


def _by_factorising(constraints: Constraints, base: Floats, negatives: bool) -> Floats:
    projection = Projection(constraints, np.zeros(len(constraints.variance), bool))
    free = projection(base)
    if negatives:
        return free
    tolerance = _TOLERANCE * np.abs(free).max(0)
    bottom = _pivot_together(projection, free, tolerance)
    for step in np.flatnonzero(np.isnan(bottom[0])):
        bottom[:, step] = _pivot(constraints, base[:, step, None], free[:, step] < 0, tolerance[step])
    return np.maximum(bottom, 0)


def _pivot_together(projection: Projection, free: Floats, tolerance: Floats) -> Floats:
    """Block principal pivoting for all steps at once; NaN for a step that does not converge.

    `free` is the unconstrained solution, and `force` holds the Lagrange multipliers of the series held at
    zero.
    """
    needed = free.min(0) < -tolerance
    result, steps = np.where(needed, np.nan, free), np.flatnonzero(needed)
    held, variance = free[:, steps] < 0, projection.constraints.variance[:, None]
    force = np.zeros(held.shape)
    for _ in range(_JOINT_PIVOTS):
        if not len(steps):
            break
        rows, limit = np.flatnonzero(held.any(1)), tolerance[steps]
        response, target = projection.response(rows, rows), -free[np.ix_(rows, steps)]
        force[rows] = _conjugate_gradients(
            response, target, held[rows], force[rows], variance[rows], limit / 10
        )
        bottom = free[:, steps] + projection.response(rows, slice(None))(force[rows])
        solved = np.abs(bottom * held).max(0) <= limit
        wrong = np.where(held, variance * force, bottom) < -limit
        settled, going = solved & ~wrong.any(0), solved & wrong.any(0)
        result[:, steps[settled]] = (bottom * ~held)[:, settled]
        steps, held = steps[going], (held ^ wrong)[:, going]
        force = force[:, going] * held
    return result


def _conjugate_gradients(
    apply: Callable[[Floats], Floats],
    target: Floats,
    mask: Flags,
    start: Floats,
    scale: Floats,
    limit: Floats,
) -> Floats:
    """Solve one system per column, on its masked rows, by conjugate gradients preconditioned with `scale`.

    SciPy's solver takes only one system at a time.
    """
    solution, residual = start.copy(), (target - apply(start)) * mask
    direction, size = np.zeros(start.shape), np.zeros(start.shape[1])
    for _ in range(_ITERATIONS):
        if not (unsolved := np.abs(residual).max(0, initial=0) > limit).any():
            break
        scaled = residual / scale
        previous, size = size, (residual * scaled).sum(0)
        direction = scaled + ratio(size, previous, 0) * direction
        change = apply(direction) * mask
        length = ratio(size, (direction * change).sum(0), 0) * unsolved
        solution, residual = solution + length * direction, residual - length * change
    return solution


def _pivot(constraints: Constraints, base: Floats, held: Flags, tolerance: float) -> Floats:
    """Block principal pivoting for one step, with a new factorisation for each pivot."""
    fewest, patience = len(held) + 1, _PATIENCE
    for _ in range(_PIVOTS):
        bottom = Projection(constraints, held)(base)[:, 0]
        wrong = np.flatnonzero(np.where(held, bottom > tolerance, bottom < -tolerance))
        if not len(wrong):
            return np.where(held, 0, bottom)
        if len(wrong) < fewest:
            fewest, patience, best = len(wrong), _PATIENCE, np.where(held, 0, bottom)
        elif (patience := patience - 1) < 0:
            wrong = wrong[-1:]  # exchanging all may cycle; one at a time cannot
        held[wrong] = ~held[wrong]
    return best
