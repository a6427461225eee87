"""Give freed memory back to the system, before work that needs much of it at once."""

import ctypes
import sys


def release_freed() -> None:
    """The C library keeps what many small arrays have freed, and cannot use that for a large one."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):  # only glibc has it
        trim(0)
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
