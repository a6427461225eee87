"""Choose the PyTorch device and the floating-point precision."""

import torch

from shelfcast.core.errors import UserError


def select_device(wanted: str) -> torch.device:
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
    if wanted == "auto":
        return torch.device(next(name for name, there in present.items() if there))
    if not present[wanted]:
        raise UserError(
            f"compute.device is {wanted}, but PyTorch finds no such GPU on this machine. Set it to auto, or "
            "send neural jobs to a worker that has one with `compute.neural_queue`."
        )
    return torch.device(wanted)


def half_precision(device: torch.device) -> torch.dtype | None:
    """The type for mixed precision; None on a CPU, where it is slower."""
    if device.type == "cpu":
        return None
    # An older card, such as a T4, only emulates bfloat16, which is slower than no mixed precision.
    native = device.type == "cuda" and torch.cuda.is_bf16_supported(including_emulation=False)
    return torch.bfloat16 if native else torch.float16
