"""Estimates of the base forecasts' error covariance. None is ever a dense node-by-node matrix."""

from dataclasses import dataclass

import numpy as np

from shelfcast.core.arrays import Floats, coalesce, observed_mean, ratio

_FLOOR = 1e-8  # the least variance, as a share of the typical one


@dataclass(frozen=True)
class Covariance:
    """diag(diagonal) + factor @ factor.T"""

    diagonal: Floats
    factor: Floats | None = None

    def positive_diagonal(self) -> Floats:
        """The diagonal, raised where it is near zero, so that MinT's system stays solvable."""
        shared = 0 if self.factor is None else np.einsum("ij,ij->i", self.factor, self.factor)
        whole = self.diagonal + shared
        typical = np.median(whole[whole > 0]) if whole.any() else 1
        return np.maximum(self.diagonal, _FLOOR * np.maximum(whole, typical))


def by_variance(residuals: Floats, otherwise: Floats) -> Covariance:
    return Covariance(coalesce(observed_mean(residuals**2), otherwise))


def shrunk(residuals: Floats, otherwise: Floats, intensity: float | None = None) -> Covariance:
    """The sample covariance shrunk toward its diagonal, by default with the intensity of Schäfer and Strimmer
    (2005). `otherwise` is the variance of nodes with fewer than two residuals."""
    factor = centred(residuals)
    variance = (factor**2).sum(1)
    intensity = shrinkage_intensity(factor) if intensity is None else intensity
    diagonal = np.where(np.isfinite(residuals).sum(1) > 1, intensity * variance, otherwise)
    return Covariance(diagonal, np.sqrt(1 - intensity) * factor)


def centred(residuals: Floats) -> Floats:
    """Centred residuals, scaled so that a row's sum of squares is its variance. Missing ones become 0."""
    deviations = np.nan_to_num(residuals - observed_mean(residuals)[:, None])
    return deviations * np.sqrt(ratio(1, np.isfinite(residuals).sum(1, keepdims=True) - 1, 0))


def shrinkage_intensity(factor: Floats) -> float:
    """The Schäfer-Strimmer intensity.

    It is computed from the periods x periods Gram matrix, which avoids a sum over all pairs of nodes.
    """
    periods = factor.shape[1]
    unit = ratio(factor, np.linalg.norm(factor, axis=1, keepdims=True), 0)
    gram, squares = unit.T @ unit, unit**2
    correlations = (gram**2).sum() - (squares.sum(1) ** 2).sum()
    products = (np.diag(gram) ** 2).sum() - (squares**2).sum()
    if periods < 3 or correlations < 1e-12:
        return 1.0
    return float(np.clip((periods * products - correlations) / (periods - 1) / correlations, 0, 1))
