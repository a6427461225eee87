"""Tell machine faults, such as running out of memory, from a model's failure on its data.

Only a machine fault is worth a retry.
"""

import re

# PyTorch and LightGBM raise these as generic errors, so they can only be recognised by their message.
_OF_THE_MACHINE = re.compile(
    r"out of memory|not enough memory|allocate memory|bad.alloc|can't start new thread"
    r"|\b(cuda|cudnn|cublas|cufft|cusolver|cusparse|nccl|mps)(?![a-z])|hip error|device-side|nvidia driver",
    re.IGNORECASE,
)


def is_machine_fault(error: BaseException) -> bool:
    """Whether the error, or any error that caused it, is a machine fault."""
    if isinstance(error, MemoryError | OSError | ImportError) or _OF_THE_MACHINE.search(str(error)):
        return True
    return error.__cause__ is not None and is_machine_fault(error.__cause__)
