"""Whether methods differ by more than chance: the Friedman and Nemenyi tests (Demšar, 2006)."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from shelfcast.core.arrays import Floats

_CONFIDENCE = 0.95


@dataclass(frozen=True)
class Ranking:
    mean_ranks: Floats  # 1 is best
    p_value: float  # for the null hypothesis that all methods are equally accurate
    critical_distance: float  # mean ranks further apart than this differ
    series: int


def rank_methods(errors: Floats) -> Ranking | None:
    """`errors` is series x methods. Series without a score for each are left out."""
    errors = errors[np.isfinite(errors).all(1)].astype(np.float32)  # rounding noise is a tie
    series, methods = errors.shape
    if series < 2 or methods < 2:
        return None
    if not np.ptp(errors, 1).any():
        p_value = 1.0
    elif methods == 2:  # Friedman's test is then the sign test
        p_value = stats.binomtest(
            int((errors[:, 0] < errors[:, 1]).sum()), np.count_nonzero(np.ptp(errors, 1))
        ).pvalue
    else:
        p_value = stats.friedmanchisquare(*errors.T).pvalue
    spread = stats.studentized_range.ppf(_CONFIDENCE, methods, np.inf) * np.sqrt(
        methods * (methods + 1) / 12 / series
    )
    return Ranking(stats.rankdata(errors, axis=1).mean(0), float(p_value), float(spread), series)
