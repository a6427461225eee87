"""Mancuso's disaggregation network, for all parents of a level at once.

With one parent it is the paper's. With many, each child still has its own input and output weights,
and the hidden layers are shared, so that thousands of parents need no thousands of fits.
"""

import torch
from torch import Tensor, nn

_FILTERS, _KERNEL, _CONVOLUTIONS, _UNITS = 16, 4, 6, 32
_ALPHA = 0.5  # the weight of coherence in the loss


class Disaggregator(nn.Module):
    parent: Tensor

    def __init__(self, parent: Tensor, window: int, drivers: int, calendar: int) -> None:
        super().__init__()
        self.register_buffer("parent", parent, persistent=False)
        layers: list[nn.Module] = []
        for n in range(_CONVOLUTIONS):
            convolution = nn.Conv1d(_FILTERS if n else 1, _FILTERS, _KERNEL)
            # With the default, the signal vanishes over six layers.
            nn.init.kaiming_normal_(convolution.weight)
            layers += [nn.ConstantPad1d((_KERNEL - 1, 0), 0), convolution, nn.ReLU()]
        self.aggregate = nn.Sequential(*layers, nn.Flatten(), nn.Linear(_FILTERS * window, _UNITS), nn.ReLU())
        siblings = torch.bincount(parent)[parent, None, None]
        self.drivers = nn.Parameter(
            torch.randn(len(parent), drivers, _UNITS) / (siblings * (drivers + 1)).sqrt()
        )
        self.calendar = nn.Linear(calendar, _UNITS)
        self.dense = nn.Sequential(
            nn.ReLU(), nn.Linear(_UNITS, _UNITS), nn.ReLU(), nn.Linear(_UNITS, _UNITS), nn.ReLU()
        )
        # From zero, so that training starts at the historical proportions.
        self.output = nn.Parameter(torch.zeros(len(parent), 2 * _UNITS))
        self.own = nn.Parameter(torch.zeros(len(parent), drivers))
        self.common = nn.Parameter(torch.zeros(drivers))

    def forward(self, aggregate: Tensor, drivers: Tensor, calendar: Tensor, shares: Tensor) -> Tensor:
        """Periods x children, in the units of `aggregate` (periods x parents x window, ending with the
        period itself). `drivers` is periods x children x drivers."""
        periods, parents, window = aggregate.shape
        shape = self.aggregate(aggregate.reshape(-1, 1, window) - 1).reshape(periods, parents, -1)
        inputs = torch.einsum("pcd,cdu->pcu", drivers, self.drivers).float()
        summed = inputs.new_zeros(periods, parents, _UNITS).index_add(1, self.parent, inputs)
        hidden = torch.cat([shape, self.dense(summed + self.calendar(calendar)[:, None])], 2)
        lift = (hidden.index_select(1, self.parent) * self.output).sum(2) / _UNITS
        lift = lift + (drivers * (self.own + self.common)).sum(2)
        return shares * aggregate[:, self.parent, -1] * (1 + lift)

    def loss(self, fitted: Tensor, actual: Tensor) -> Tensor:
        """Equation 3 of the paper. Masked children count in neither term."""
        miss = torch.where(actual.isfinite(), fitted - actual.nan_to_num(), 0)
        gap = miss.new_zeros(len(miss), int(self.parent.max()) + 1).index_add(1, self.parent, miss)
        return ((1 - _ALPHA) * (miss**2).sum() + _ALPHA * (gap**2).sum()) / gap.numel()
