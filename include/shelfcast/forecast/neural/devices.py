"""Choose the PyTorch device and the floating-point precision."""

import torch

from shelfcast.core.errors import Unavailable, UserError


def select_device(wanted: str) -> torch.device:
    # Unlike `is_available`, the count includes a card whose driver is too old.
    present = {"cuda": torch.cuda.device_count() > 0, "mps": torch.backends.mps.is_available(), "cpu": True}
    if wanted == "auto":
        wanted = next(name for name, there in present.items() if there)
    if not present[wanted]:
        raise UserError(
            f"compute.device is {wanted}, but PyTorch finds no such GPU on this machine (its version is "
            f"{torch.__version__}). Set it to cpu, or send neural jobs to a worker that has one with "
            "`compute.neural_queue`."
        )
    try:
        torch.ones(1, device=wanted).add(1).item()  # a card that is too old fails only when it computes
    except (RuntimeError, torch.cuda.DeferredCudaCallError) as error:
        # Worth a retry, since the card may only be full, or the next worker may have another.
        reason = str(error).strip().partition("\n")[0].rstrip(".")
        raise Unavailable(
            f"This machine has a GPU that PyTorch {torch.__version__} cannot use: {reason}. "
            "Mend that, or set `compute.device: cpu` to do without it."
        ) from None
    return torch.device(wanted)


def has_bfloat16(device: torch.device) -> bool:
    """Whether the hardware computes in it. An older card or processor only emulates it, which is slow."""
    if device.type == "cpu":
        return bool(torch.cpu._is_avx512_bf16_supported())
    return device.type == "cuda" and torch.cuda.is_bf16_supported(including_emulation=False)


def half_precision(device: torch.device) -> torch.dtype | None:
    """The type for mixed precision; None on a CPU, where it is slower."""
    if device.type == "cpu":
        return None
    return torch.bfloat16 if has_bfloat16(device) else torch.float16
