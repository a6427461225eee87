"""The ways to turn backtest errors into weights that are not negative and sum to one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.optimize import nnls

from shelfcast.core.arrays import Floats

_PROPOSALS, _EVALUATIONS = 256, 20
_CLEAR = 0.25  # caps the scale of the ridge penalty at this multiple of the best model's squared error
# Floor on that scale, as a share of the disagreement, in case one model was nearly perfect.
_LEAST_PULL = 0.25


@dataclass(frozen=True)
class Errors:
    misses: Floats  # rows x models x horizon
    totals: Floats  # rows x models: relative misses of the horizon's total
    weight: Floats  # per row; sums to one

    def moments(self) -> Floats:
        """Models x models: the weighted sums of products of the models' errors."""
        scaled = self.misses * np.sqrt(self.weight)[:, None, None]
        flat = scaled.swapaxes(0, 1).reshape(scaled.shape[1], -1)
        return flat @ flat.T


def choose_weights(method: str, errors: Errors, prior: Floats, ridge: float, seed: int) -> Floats:
    size = errors.totals.shape[1]
    if method == "average":
        return np.full(size, 1 / size)
    if method == "best":
        return np.eye(size)[np.argmin(errors.weight @ np.sqrt((errors.misses**2).mean(2)))]
    if method == "bayesian":
        return bayesian_weights(lambda w: float(errors.weight @ np.abs(errors.totals @ w)), size, seed)
    return simplex_weights(errors.moments(), ridge, prior)


def simplex_weights(moments: Floats, ridge: float, prior: Floats | None = None) -> Floats:
    """Constrained least squares (Mancuso): non-negative weights w that sum to one and minimise w'Mw.

    M is `moments`. A `ridge` penalty shrinks the weights toward `prior`, or toward equal weights.
    """
    size = len(moments)
    # Scaled by how much the models disagree, since the noise they all share cannot be weighted away.
    disagreement = max(np.trace(moments) / size - moments.mean(), 1e-9)
    pull = ridge * np.clip(_CLEAR * moments.diagonal().min(), _LEAST_PULL * disagreement, disagreement)
    away = np.eye(size) - (1 / size if prior is None else prior[:, None])  # away @ w is w - prior
    values, vectors = np.linalg.eigh(moments + pull * away.T @ away + 1e-12 * np.eye(size))
    root = np.sqrt(np.maximum(values, 0) / values.max())[:, None] * vectors.T
    # NNLS has no equality constraints. Since the objective is a quadratic form, a penalty row for the sum
    # followed by normalising gives the exact solution.
    weights, _ = nnls(np.vstack([root, np.ones(size)]), np.append(np.zeros(size), 1))
    return weights / weights.sum()


def bayesian_weights(loss: Callable[[Floats], float], size: int, seed: int) -> Floats:
    """Minimise `loss` over the simplex with a Gaussian process and expected improvement (Yang)."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    rng = np.random.default_rng(seed)
    tried = [np.full(size, 1 / size), *np.eye(size)]
    losses = [loss(weights) for weights in tried]
    surrogate = GaussianProcessRegressor(
        kernels.Matern(1.0, nu=2.5), alpha=1e-6, optimizer=None, normalize_y=True
    )
    for _ in range(_EVALUATIONS if np.ptp(losses) > 0 else 0):
        # Draw half of the proposals from the whole simplex, and half near the best point so far.
        reach = np.where(np.arange(_PROPOSALS) % 2, 1, 0.2 * rng.random(_PROPOSALS))[:, None]
        proposals = (
            reach * rng.dirichlet(np.full(size, 0.5), _PROPOSALS) + (1 - reach) * tried[np.argmin(losses)]
        )
        mean, deviation = surrogate.fit(np.array(tried), losses).predict(proposals, return_std=True)
        z = (min(losses) - mean) / np.maximum(deviation, 1e-12)
        improvement = deviation * (z * special.ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
        tried.append(proposals[improvement.argmax()])
        losses.append(loss(tried[-1]))
    return tried[np.argmin(losses)]
