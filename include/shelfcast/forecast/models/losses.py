"""The networks' loss functions, each with the link that turns a network's output into a mean.

Forecasts are multiples of an offset, which is the structural forecast. An output of 0 leaves it unchanged.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from neuralforecast.losses import pytorch as library
from torch import Tensor
from torch.nn import functional

_QUANTILES = [(n + 0.5) / 9 for n in range(9)]  # equally spaced, so that their average is near the mean


@dataclass(frozen=True)
class Loss:
    """Outputs are windows x horizon x parameters; targets and means are multiples of the offset."""

    head: Any  # the library's loss, which tells its networks how many parameters to give
    # The elementwise loss, given the outputs, the targets, and the offsets in units sold.
    each: Callable[[Tensor, Tensor, Tensor], Tensor]
    mean: Callable[[Tensor], Tensor]


def _linear(out: Tensor) -> Tensor:
    return (1 + out).clamp(min=0).mean(2)


def _log_mean(out: Tensor) -> Tensor:
    return out[..., 0].clamp(-12, 6)


def _exponential(out: Tensor) -> Tensor:
    return _log_mean(out).exp()


def _squared(out: Tensor, target: Tensor, units: Tensor) -> Tensor:
    return (1 + out[..., 0] - target) ** 2


def _huber(out: Tensor, target: Tensor, units: Tensor) -> Tensor:
    return functional.huber_loss(1 + out[..., 0], target, reduction="none")


def _pinball(out: Tensor, target: Tensor, units: Tensor) -> Tensor:
    miss, quantiles = target[..., None] - 1 - out, out.new_tensor(_QUANTILES)
    return torch.maximum(quantiles * miss, (quantiles - 1) * miss).mean(2)


def _tweedie(out: Tensor, target: Tensor, units: Tensor) -> Tensor:
    # The library's own link keeps the mean above 1, which is too high for a sparse series.
    return -library.Tweedie(_log_mean(out), rho=1.2, validate_args=False).log_prob(target)


def _negative_binomial(out: Tensor, target: Tensor, units: Tensor) -> Tensor:
    log_size = out[..., 1].clamp(-5, 8)
    logits = _log_mean(out) + units.log() - log_size
    distribution = torch.distributions.NegativeBinomial(log_size.exp(), logits=logits, validate_args=False)
    return -distribution.log_prob(target * units)


LOSSES = {
    "mse": Loss(library.MSE(), _squared, _linear),
    "huber": Loss(library.HuberLoss(), _huber, _linear),
    "quantile": Loss(library.MQLoss(quantiles=_QUANTILES), _pinball, _linear),
    "tweedie": Loss(library.MSE(), _tweedie, _exponential),
    "negative_binomial": Loss(library.DistributionLoss("NegativeBinomial"), _negative_binomial, _exponential),
}
