"""Tell a fault of the machine, which a retry may get past, from a model's failure on its data."""

import re

# PyTorch and LightGBM raise these as plain errors, so only the text tells.
_OF_THE_MACHINE = re.compile(
    r"out of memory|not enough memory|allocate memory|bad.alloc|can't start new thread"
    r"|\b(cuda|cudnn|cublas|cufft|cusolver|cusparse|nccl|mps)(?![a-z])|hip error|device-side|nvidia driver",
    re.IGNORECASE,
)


def is_machine_fault(error: BaseException) -> bool:
    """Also where a library has wrapped one in an error of its own."""
    if isinstance(error, MemoryError | OSError | ImportError) or _OF_THE_MACHINE.search(str(error)):
        return True
    return error.__cause__ is not None and is_machine_fault(error.__cause__)
