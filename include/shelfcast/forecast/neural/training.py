"""Adam on mini-batches, with early stopping and a time limit."""

import copy
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import safetensors.torch
import torch

from shelfcast.core.arrays import Flags, Indices
from shelfcast.forecast.neural.devices import half_precision

# The number of validation checks in a full run, and how many in a row may fail to improve.
_CHECKS, _PATIENCE = 10, 4
_VALIDATION_BATCHES = 8
# The final training on all examples: its share of the steps taken, and of the learning rate.
_LAST_STEPS, _LAST_PACE = 0.15, 0.3


@dataclass(frozen=True)
class Regimen:
    """How long and how fast a network trains."""

    steps: int
    batch_size: int
    learning_rate: float
    seed: int
    seconds: float | None = None
    weight_decay: float = 0.0
    mixed_precision: bool = True  # where the device gains from it


def reset(seed: int) -> None:
    # Results vary with the number of threads, and networks this small gain little from more.
    torch.set_num_threads(1)
    torch.manual_seed(seed)


def train(
    network: torch.nn.Module,
    loss: Callable[[Indices, bool], torch.Tensor],
    held_out: Flags,
    regimen: Regimen,
) -> int:
    """Train with early stopping on the `held_out` examples, and return the number of steps taken.

    A few small steps on all examples follow, because the held-out ones are the most recent and so the most
    like the future. `loss` takes the indices of a batch, and whether examples are being held out.
    """
    rng, size = np.random.default_rng(regimen.seed), regimen.batch_size
    if held_out.all():
        held_out = ~held_out
    learning = np.flatnonzero(~held_out)
    checking = rng.permutation(np.flatnonzero(held_out))[: _VALIDATION_BATCHES * size]
    device = next(network.parameters()).device
    half = half_precision(device) if regimen.mixed_precision else None
    fused = all(one.is_floating_point() for one in network.parameters())  # FEDformer's are complex
    optimiser = torch.optim.AdamW(
        network.parameters(), regimen.learning_rate, weight_decay=regimen.weight_decay, fused=fused
    )
    scaler = torch.amp.GradScaler(device.type, enabled=half == torch.float16)

    def learn(examples: Indices, pace: float) -> None:
        optimiser.param_groups[0]["lr"] = regimen.learning_rate * pace
        network.train()
        with torch.autocast(device.type, half, enabled=half is not None):
            batch = rng.choice(examples, min(size, len(examples)), replace=False)
            value = loss(batch, len(examples) < len(held_out))
        optimiser.zero_grad()
        scaler.scale(value).backward()
        scaler.unscale_(optimiser)
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        scaler.step(optimiser)
        scaler.update()

    deadline = time.monotonic() + (regimen.seconds or np.inf)
    best, best_weights, waited = np.inf, None, 0
    for step in range(1, regimen.steps + 1):
        progress = step / (regimen.steps + 1)
        learn(learning, min(20 * progress, 1, 2 - 2 * progress))
        if len(checking) and (step * _CHECKS) % regimen.steps < _CHECKS:
            network.eval()
            with torch.no_grad():
                batches = np.array_split(checking, -(-len(checking) // (2 * size)))
                score = sum(float(loss(batch, True)) for batch in batches)
            waited = 0 if score < best else waited + 1
            if not waited:
                best, best_weights = score, copy.deepcopy(network.state_dict())
        if waited >= _PATIENCE or time.monotonic() > deadline:
            break
    if best_weights:
        network.load_state_dict(best_weights)
        for pace in np.linspace(_LAST_PACE, 0, round(_LAST_STEPS * step), endpoint=False):
            if time.monotonic() <= deadline:
                learn(np.arange(len(held_out)), float(pace))
    network.eval()
    return step


def weights_file(network: torch.nn.Module) -> bytes:
    tensors = {name: one.cpu().clone().contiguous() for name, one in network.state_dict().items()}
    return safetensors.torch.save(tensors)


def load_weights(network: torch.nn.Module, content: bytes) -> None:
    network.load_state_dict(safetensors.torch.load(content))
    network.eval()
