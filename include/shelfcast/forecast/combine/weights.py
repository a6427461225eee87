"""The ways to turn backtest errors into weights that are not negative and sum to one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.optimize import nnls

from shelfcast.core.panel import Floats

_PROPOSALS, _EVALUATIONS = 256, 20
_CLEAR = 0.25  # times the best model's squared error: a larger disagreement than that is clear evidence
_LEAST_PULL = 0.25  # of the usual one, since a perfect window proves only so much


@dataclass(frozen=True)
class Errors:
    misses: Floats  # rows x models x horizon
    totals: Floats  # rows x models: relative misses of the horizon's total
    weight: Floats  # per row; sums to one

    def moments(self) -> Floats:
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
    """Constrained least squares (Mancuso): the least w'Mw, pulled by `ridge` toward `prior` or equal."""
    size = len(moments)
    # Scaled by how much the models disagree, since the noise they all share cannot be weighted away.
    disagreement = max(np.trace(moments) / size - moments.mean(), 1e-9)
    pull = ridge * np.clip(_CLEAR * moments.diagonal().min(), _LEAST_PULL * disagreement, disagreement)
    away = np.eye(size) - (1 / size if prior is None else prior[:, None])  # away @ w is w - prior
    values, vectors = np.linalg.eigh(moments + pull * away.T @ away + 1e-12 * np.eye(size))
    root = np.sqrt(np.maximum(values, 0) / values.max())[:, None] * vectors.T
    # Along any direction the best scale is free, so a soft sum-to-one row and a rescaling are exact.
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
        # Half anywhere, and half near the best so far.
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
